// A real FreeRADIUS on loopback, run as the current user from the unpacked package.
import { createSocket } from "node:dgram";
import { fileURLToPath } from "node:url";
import { tempDir } from "./temp.ts";

const UNPACKED = fileURLToPath(new URL("../../.cache/debs/freeradius", import.meta.url));

/** For `testWith`. */
export const FREERADIUS = [`${UNPACKED}/usr/sbin/freeradius`, "/usr/share/freeradius/dictionary"];

/** `await using radius = await startFreeRadius({ ada: "password" })` gives `{ host, port, secret }`. */
export async function startFreeRadius(users, secret = "a shared secret") {
  const port = await freePort();
  const dir = tempDir({
    "dictionary": "",
    "users": Object.entries(users).map(([name, password]) =>
      `"${name}" Cleartext-Password := '${password.replace(/['\\]/g, "\\$&")}'\n`
    ).join(""),
  });
  dir.write(
    "radiusd.conf",
    `libdir = ${UNPACKED}/usr/lib/freeradius
logdir = ${dir.path}
run_dir = ${dir.path}
security {
  reject_delay = 0
}
client tests {
  ipaddr = 127.0.0.1
  secret = "${secret}"
  require_message_authenticator = yes
}
modules {
  pap {
  }
  files {
    filename = ${dir.path}/users
  }
}
server default {
  listen {
    type = auth
    ipaddr = 127.0.0.1
    port = ${port}
  }
  authorize {
    files
    pap
  }
  authenticate {
    Auth-Type PAP {
      pap
    }
  }
  post-auth {
    update reply {
      Message-Authenticator := 0x00
    }
  }
}
`,
  );
  const server = new Deno.Command(FREERADIUS[0], {
    args: ["-f", "-s", "-l", "stdout", "-d", dir.path, "-n", "radiusd"],
    stdin: "null",
    stdout: "piped",
  }).spawn();
  const ready = Promise.withResolvers();
  const drained = (async () => {
    let log = "";
    for await (const text of server.stdout.pipeThrough(new TextDecoderStream())) {
      log += text;
      if (log.includes("Ready to process requests")) ready.resolve();
    }
    dir[Symbol.dispose]();
    ready.reject(new Error(`FreeRADIUS did not start:\n${log}`));
  })();
  await ready.promise;
  return {
    host: "127.0.0.1",
    port,
    secret,
    async [Symbol.asyncDispose]() {
      server.kill();
      await Promise.all([server.status, drained]);
    },
  };
}

async function freePort() {
  const socket = createSocket("udp4");
  await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
  const { port } = socket.address();
  await new Promise((resolve) => socket.close(resolve));
  return port;
}
