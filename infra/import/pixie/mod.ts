import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { formatSubnet } from "../../../mod/net/ipv4.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { readTextFile } from "../../../mod/text/decode.ts";
import type { Fleet, Host, Profile, Settings } from "../../types/mod.ts";
import { tidy } from "../assemble.ts";
import type { Context } from "../context.ts";
import { Draft, isEmpty, type Writable } from "../draft.ts";
import { Names } from "../names.ts";
import { addNetwork } from "../networks.ts";
import { LIMITS, quoted, type Source, SourceError } from "../source.ts";
import { Part } from "./document.ts";
import { type Scope, toLiquid } from "./go_template.ts";

const SHELL: Profile = { type: "script", script: "#!ipxe\necho This machine has no boot script.\nshell\n" };
const MAX_TEMPLATE_BYTES = 256 * 1024;
const MAX_FILES_SEARCHED = 100_000;

export function importPixie(source: Source, context: Context): Fleet {
  const top = Part.parse(source).fields(["staticroot", "httplistener", "tftplistener", "vars", "boots"], context);
  const root = findRoot(top.staticroot, context);
  const needRaw = new Set<string>();
  const varsOf = (part: Part): { vars?: Record<string, string> } => {
    const entries = part.entries.map(([key, { text }]) => [key, text]);
    for (const [key, text] of entries) if (!/^[\w./:@-]*$/.test(text)) needRaw.add(key);
    return entries.length ? { vars: Object.fromEntries(entries) } : {};
  };
  const { vars = {} } = varsOf(top.vars);
  const [bootNames, hostNames] = [new Names(), new Names()];
  const hosts = new Map<string, Host>();
  const owners = new Map<string, string>();
  const boots = top.boots.items.map((part) => {
    const boot = part.fields(["name", "script", "scriptpath", "vars", "devices"], context);
    const name = bootNames.take(boot.name.text, "boot");
    if (boot.name.text && name !== boot.name.text) {
      context.note(part.place, `the boot ${quoted(boot.name.text)} is now ${quoted(name)}`);
    }
    for (const item of boot.devices.items) {
      const device = item.fields(["name", "mac", "vars"], context);
      const mac = parseMac(device.mac.text);
      if (!mac) throw new SourceError(device.mac.place, `${quoted(device.mac.text)} is not a MAC address`);
      if (owners.has(mac)) {
        context.drop(item.place, mac, `${quoted(owners.get(mac)!)} has it already`);
        continue;
      }
      const host = hostNames.take(device.name.text, mac.replaceAll(":", "-"));
      if (device.name.text && host !== device.name.text) {
        context.note(item.place, `the host ${quoted(device.name.text)} is now ${quoted(host)}`);
      }
      owners.set(mac, host);
      hosts.set(host, { extends: [name], mac, ...varsOf(device.vars) });
    }
    const settings: Writable<Settings> = { profile: name, ...varsOf(boot.vars) };
    return { ...boot, title: boot.name.text, name, settings };
  });

  const optional = new Set<string>();
  const scope: Scope = {
    needsRaw: (variable) => needRaw.has(variable) || variable === "pixie_boot",
    mayBeMissing: (variable) => optional.add(variable),
    bootName: () => {
      for (const { title, settings } of boots) settings.vars = { ...settings.vars, pixie_boot: title };
      return "pixie_boot";
    },
    drop: (place, text, why) => context.drop(place, text, why),
  };
  const shell = bootNames.take("shell", "shell");
  const profiles = boots.map((
    { name, script, scriptpath },
  ) => [name, readScript(script, scriptpath, root, scope, context)]);
  const scripts = new Set(boots.map(({ scriptpath }) => join(".", scriptpath.text)));
  const render = root ? readTemplates(root, scripts, scope, context) : [];

  const port = /:(\d+)$/.exec(top.httplistener.text)?.[1] ?? "8880";
  context.note(
    top.httplistener.place,
    `loaders built for pixie ask on port ${port}; run \`bootloom serve\` with --http-port ${port}`,
  );
  if (!/^(:69)?$/.test(top.tftplistener.text)) {
    context.drop(top.tftplistener.place, "tftplistener", "where to listen is an option of `bootloom serve`");
  }
  const draft = new Draft();
  const networks = (context.hints.subnets ?? []).map((
    subnet,
  ) => [addNetwork(draft, subnet).name, { subnet: formatSubnet(subnet), mode: "proxy" }]);
  if (!networks.length) {
    context.note(
      { file: source.file, line: 0 },
      "pixie leaves DHCP to another server, and so does this fleet; pass --subnet to have Bootloom name the boot file",
    );
  }
  const prefix = top.staticroot.text.replace(/^\/+|\/+$/g, "");
  const all = { ...Object.fromEntries([...optional].map((variable) => [variable, ""])), ...vars };
  return tidy({
    root: root ?? (top.staticroot.text || undefined),
    networks: Object.fromEntries(networks),
    vars: isEmpty(all) ? undefined : all,
    profiles: Object.fromEntries([...profiles, [shell, SHELL]]),
    templates: Object.fromEntries(boots.map(({ name, settings }) => [name, settings])),
    hosts: Object.fromEntries(hosts),
    unknownHosts: { profile: shell },
    render: Object.fromEntries(render),
    // Over TFTP, pixie's paths begin with its root.
    tftp: prefix && !/[*?]/.test(prefix) ? { rewrite: [{ from: `${prefix}/*`, to: "*" }] } : undefined,
  });
}

/** pixie's root is relative to where it was started, which is most often its file's folder or the one above. */
function findRoot(part: Part, context: Context): string | undefined {
  const { text, place } = part;
  const folder = dirname(place.file);
  const places = context.hints.root
    ? [context.hints.root]
    : text
    ? [resolve(folder, text), resolve(folder, "..", text), text, join(folder, basename(text))]
    : [];
  const root = places.find((path) => existsSync(path) && statSync(path).isDirectory());
  return root
    ? resolve(root)
    : context.note(place, "the static root is not here, so its Go templates are not turned into Liquid; pass --root");
}

function readScript(script: Part, path: Part, root: string | undefined, scope: Scope, context: Context): Profile {
  if (script.text) {
    if (path.text) context.drop(path.place, path.text, "pixie prefers the script beside it");
    const { file, line } = script.place;
    return {
      type: "script",
      script: toLiquid(script.text, { file, line: line + Number(script.text.includes("\n")) }, scope),
    };
  }
  if (!path.text) return SHELL;
  const file = root && join(root, path.text);
  if (file && existsSync(file)) {
    return { type: "script", script: toLiquid(context.read(file).text, { file, line: 1 }, scope) };
  }
  context.note(path.place, `the script ${quoted(path.text)} is not here, so it is not turned into Liquid`);
  return { type: "script", template: path.text };
}

/** pixie renders any file under its root, so each one that Liquid would read differently gets a translation. */
function readTemplates(root: string, scripts: ReadonlySet<string>, scope: Scope, context: Context): [string, string][] {
  const found: [string, string][] = [];
  let count = 0;
  const search = (folder: string, depth: number): void => {
    for (
      const entry of readdirSync(join(root, folder), { withFileTypes: true }).sort((a, b) => a.name < b.name ? -1 : 1)
    ) {
      const path = folder ? `${folder}/${entry.name}` : entry.name;
      const file = join(root, path);
      if (++count > MAX_FILES_SEARCHED || depth > LIMITS.nesting) {
        throw new SourceError(
          { file: root, line: 0 },
          `more than ${MAX_FILES_SEARCHED} files, or ${LIMITS.nesting} folders deep`,
        );
      }
      if (entry.name.startsWith(".") || scripts.has(path)) continue;
      if (entry.isDirectory()) search(path, depth + 1);
      else if (isTemplate(file)) found.push([path, toLiquid(context.read(file).text, { file, line: 1 }, scope)]);
    }
  };
  search("", 0);
  return found;
}

function isTemplate(file: string): boolean {
  try {
    if (!statSync(file).isFile()) return false;
    const { text } = readTextFile(file, MAX_TEMPLATE_BYTES);
    return text.includes("{{") ? /\.(Vars|Device|Boot)\b/.test(text) : text.includes("{%");
  } catch {
    // Kernels and images are too large, or not text.
    return false;
  }
}
