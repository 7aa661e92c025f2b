// Settings for the answer-file generators, and a pretend machine that runs the shell they write.
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { tempDir } from "./temp.ts";

export const CACHE = fileURLToPath(new URL("../../.cache", import.meta.url));
export const AWKWARD = `a&b<"%c' #$(x) \`y\` \\z ü`;
export const HASH = `$6$salt$${"a./Z".repeat(21)}ab`;
export const KEY = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA ${AWKWARD}`;

export const SYSTEM = {
  locale: "nb_NO.UTF-8",
  keyboard: "no",
  timezone: "Europe/Oslo",
  network: "static",
  root: { passwordHash: HASH, sshKeys: [KEY] },
  users: [{ name: "ops", fullName: AWKWARD, passwordHash: HASH, admin: true }, {
    name: "ci",
    sshKeys: [KEY],
    admin: true,
  }],
  post: "echo post\n",
};
export const INSTALL = { ...SYSTEM, disk: { minGB: 100, maxGB: 1000 }, packages: ["tmux"], pre: "echo pre\n" };

/** A template's "path" is its text here, in which `{{ name }}` is looked up in `vars`. */
export function contextOf({ vars = {}, ...changes } = {}) {
  return {
    host: { name: "n1", mac: "52:54:00:00:00:01", ip: "192.0.2.11" },
    network: { prefix: 24, netmask: "255.255.255.0", router: "192.0.2.1", dns: ["192.0.2.1", "192.0.2.2"] },
    arch: "x86_64",
    firmware: "uefi",
    doneUrl: "http://192.0.2.1/done",
    fileUrl: (name) => `http://192.0.2.1/f/${name}`,
    renderTemplate: (text, escape) => text.replace(/{{ (\w+) }}/g, (_, name) => escape(vars[name])),
    ...changes,
  };
}

export function run(command, args, options = {}) {
  return new Promise((resolve) => {
    execFile(command, args, options, (error, stdout, stderr) => resolve({ ok: !error, stdout, stderr })).stdin.end();
  });
}

const STUBS = {
  "sleep": "",
  "chroot": 'printf "%s\\n" "$@" >>"$MACHINE/log"',
  "debconf-set-selections": 'cat "$1" >>"$MACHINE/log"',
  "in-target": 'exec sh -c "$MACHINE/target$3"',
  "curtin": 'exec sh -c "$MACHINE/target$5"',
};

/**
 * `disks` maps a name to `{ gb, removable, ro, bus, virtual }`. Scripts have their absolute paths moved into the machine's
 * folder. Its done URL is on loopback, and fails the first `refusals` calls.
 */
export function fakeMachine(disks = {}, refusals = 0) {
  const dir = tempDir({ "log": "", "tmp/.keep": "", "dev/.keep": "", "sys/block/.keep": "", "run/.keep": "" });
  for (const [name, body] of Object.entries(STUBS)) {
    Deno.chmodSync(dir.write(`bin/${name}`, `#!/bin/sh\n${body}\n`), 0o755);
  }
  for (const folder of [`target${dir.path}/tmp`, "target/tmp", "target/etc/sudoers.d", "etc/sudoers.d"]) {
    Deno.mkdirSync(`${dir.path}/${folder}`, { recursive: true });
  }
  for (const [name, { gb, removable = 0, ro = 0, bus = "ata1", virtual }] of Object.entries(disks)) {
    const folder = `sys/devices/${bus}/block/${name}`;
    const facts = { size: Math.round(gb * 1e9 / 512), removable, ro, ...(virtual ? {} : { "device/type": 0 }) };
    for (const [fact, value] of Object.entries(facts)) dir.write(`${folder}/${fact}`, `${value}\n`);
    Deno.symlinkSync(`${dir.path}/${folder}`, `${dir.path}/sys/block/${name}`);
    dir.write(`dev/${name}`, "");
  }
  const calls = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    return new Response("", { status: calls.push(request.url) > refusals ? 200 : 503 });
  });
  const local = (text) => text.replaceAll(dir.path, "");
  return {
    dir,
    calls,
    doneUrl: `http://127.0.0.1:${server.addr.port}/done?a=1&b=2`,
    read: (name) => local(Deno.readTextFileSync(`${dir.path}/${name}`)),
    async run(script, shell = ["sh"]) {
      const moved = script.replace(
        /(?<=^|[\s"'>=#])(?<!chroot )\/(sys|dev(?!\/null)|tmp|target|etc|run|var|autoinstall)\b/g,
        `${dir.path}$&`,
      )
        .replaceAll(`/target/tmp/`, `/target${dir.path}/tmp/`);
      const env = { PATH: `${dir.path}/bin:${Deno.env.get("PATH")}`, MACHINE: dir.path, no_proxy: "127.0.0.1" };
      const result = await run(shell[0], [...shell.slice(1), "-c", moved], { env, cwd: dir.path });
      return { ok: result.ok, stdout: local(result.stdout), stderr: local(result.stderr) };
    },
    async [Symbol.asyncDispose]() {
      await server.shutdown();
      dir[Symbol.dispose]();
    },
  };
}
