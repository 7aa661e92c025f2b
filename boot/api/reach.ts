// Gives a command its `Control`: over HTTP to a running service, or by opening the state folder itself.
import { existsSync } from "node:fs";
import { userInfo } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isFolderLocked, StateBusyError } from "../../infra/store/mod.ts";
import { isLoopback } from "../../mod/net/host_port.ts";
import { readTextFile } from "../../mod/text/decode.ts";
import { messageOf } from "../../mod/text/printable.ts";
import type { Control } from "../operate/control.ts";
import { readContact, removeContact } from "./contact.ts";
import { remoteControl } from "./remote.ts";

/** How long to wait for a service that is starting, or for another command that has locked the folder. */
const WAIT_MS = 30_000;

export function reachServer({ server, token, ca }: { server: string; token?: string; ca?: string }): Control {
  const url = URL.parse(server);
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error("--server takes a URL, such as https://192.0.2.1:6780");
  if (url.protocol === "http:" && !isLoopback(url.hostname)) {
    throw new Error(`a token is not sent in the clear to ${url.hostname}; use https://`);
  }
  if (!token || !/^[!-~]+$/.test(token.trim())) {
    throw new Error(
      "--server needs a token in BOOTLOOM_TOKEN or --token; make one on the node with bootloom token create",
    );
  }
  return remoteControl({
    url: url.origin + url.pathname.replace(/\/$/, ""),
    token: token.trim(),
    ca: ca && readCa(ca),
  });
}

export function holdsState(dir: string): boolean {
  return ["format", "bootloom.kv", "shared-store", "admin.json", "keys/url.key", "commit-mark"].some((name) =>
    existsSync(join(dir, name))
  );
}

export async function reachFolder(
  { state, kv }: { state: string; kv?: string },
  ifAbsent: "refuse" | "empty" | "create",
): Promise<Control> {
  const dir = resolve(state);
  const deadline = performance.now() + WAIT_MS;
  while (true) {
    if (isLocked(dir)) {
      const contact = readContact(dir);
      if (contact?.url) return remoteControl({ url: contact.url, token: contact.token!, user: localUser() });
      if (contact) throw new Error(`the service on ${dir} has no admin port; start it without --no-admin, or stop it`);
    } else {
      const control = await openFolder(dir, kv, ifAbsent).catch((error) => {
        if (!(error instanceof StateBusyError)) throw error;
      });
      if (control) return control;
    }
    if (performance.now() > deadline) {
      throw new Error(
        `another Bootloom is using ${dir}, and does not answer yet; if it is a service that has started, ` +
          "its admin.json is missing or damaged, and a restart writes that again",
      );
    }
    await sleep(100);
  }
}

async function openFolder(dir: string, kv: string | undefined, ifAbsent: string): Promise<Control> {
  const isAbsent = !holdsState(dir);
  if (isAbsent && !kv && ifAbsent === "refuse") {
    throw new Error(
      `there is no state in ${dir}; name the service's folder with --state, or its address with --server`,
    );
  }
  const [{ Core }, { LocalControl }] = await Promise.all([import("../state/core.ts"), import("../operate/local.ts")]);
  const scratch = isAbsent && (ifAbsent !== "create" || kv) ? Deno.makeTempDirSync({ prefix: "bootloom-" }) : undefined;
  const core = await Core.open({ stateDir: scratch ?? dir, kv });
  const close = async (): Promise<void> => {
    await core.close();
    if (scratch) Deno.removeSync(scratch, { recursive: true });
  };
  removeContact(core.database.dir);
  await core.load().catch((error) => close().then(() => Promise.reject(error)));
  return new LocalControl({ core, hasNoFolder: scratch !== undefined }, {
    actor: localUser(),
    role: "admin",
    isLocal: true,
  }, close);
}

/** A killed service leaves its contact file behind, so only the lock shows whether one is running. */
function isLocked(dir: string): boolean {
  try {
    return isFolderLocked(dir);
  } catch (error) {
    if (!(error instanceof Deno.errors.PermissionDenied)) throw new Error(`cannot use ${dir}: ${messageOf(error)}`);
    throw new Error(`this user may not read ${dir}; run as the service's user, or use --server with a token`);
  }
}

function readCa(file: string): string {
  try {
    const { text } = readTextFile(file, 1 << 20);
    if (!text.includes("BEGIN CERTIFICATE")) throw new Error("it holds no PEM certificate");
    return text;
  } catch (error) {
    throw new Error(`cannot read --ca ${file}: ${messageOf(error)}`);
  }
}

function localUser(): string {
  try {
    return Deno.env.get("SUDO_USER") || userInfo().username;
  } catch {
    return "local";
  }
}
