// Pieces of POSIX shell. They run under the BusyBox of Debian's installer, so they use few programs.
import type { DiskRule } from "../../../infra/types/installers.ts";
import { matching } from "./checks.ts";

export function shellWord(text: string): string {
  return /^[\w@+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** A whole script that stops at the first failure. */
export function shellScript(...parts: readonly (string | undefined)[]): string {
  return ["#!/bin/sh", "set -e", ...parts.filter(Boolean), ""].join("\n");
}

/** The operator's script as a program: under its own `#!` line, or else under `sh -e`. */
export function program(script: string): string {
  if (script.includes("\0")) throw new Error("a script cannot hold a NUL character");
  const text = script.replace(/\r\n?/g, "\n").trimStart();
  return text.startsWith("#!") ? text : `#!/bin/sh -e\n${text}`;
}

/** A command that prints `text`. Each line is quoted separately, so that kickstart cannot mistake one for `%end`. */
export function printLines(text: string): string {
  return ["printf '%s\\n'", ...text.replace(/\n$/, "").split("\n").map(shellWord)].join(" \\\n  ");
}

/** Runs the operator's script, if any. `within` is the command that enters the new system mounted at /target. */
export function runProgram(name: string, script: string | undefined, within?: string): string | undefined {
  if (script === undefined) return undefined;
  const path = `/tmp/bootloom-${name}`;
  const outside = within ? `/target${path}` : path;
  return [
    `${printLines(program(script))} >${outside}`,
    `chmod 700 ${outside}`,
    // Debian's installer talks to its front end on standard input. `within` needs that input, but the operator's script
    // must not read from it.
    within ? `${within} sh -c '${path} </dev/null'` : `${path} </dev/null`,
    `rm -f ${outside}`,
  ].join("\n");
}

/** Reports the install as done, trying for some minutes before it fails. */
export function callDone(url: string): string {
  return `url=${shellWord(url)}
call() {
  if command -v curl >/dev/null; then curl -fsS -m 20 -o /dev/null "$url"; else wget -q -T 20 -t 1 -O /dev/null "$url"; fi
}
tries=1
until call; do
  if [ $tries -ge 60 ]; then
    echo "bootloom: the boot server did not take the report that the install is done" >&2
    exit 1
  fi
  tries=$((tries + 1))
  sleep 5
done`;
}

export function devicePath(name: string): string {
  matching("disk", name, /^(\/dev\/)?\w[\w.:+@=/-]*$/, 'a disk such as "sda" or "/dev/disk/by-id/NAME"');
  return name.startsWith("/") ? name : `/dev/${name}`;
}

/** Sets `$disk` to a device such as `/dev/sda`, or exits with the reason. */
export function chooseDisk(disk: string | DiskRule): string {
  return typeof disk === "string" ? namedDisk(devicePath(disk)) : diskByRule(disk);
}

export function describeRule({ minGB, maxGB }: DiskRule): string {
  const bounds = [minGB && `at least ${minGB} GB`, maxGB && `at most ${maxGB} GB`].filter(Boolean);
  return bounds.length ? `fixed disk of ${bounds.join(" and ")}` : "fixed disk";
}

function namedDisk(path: string): string {
  return `disk=$(readlink -f ${path}) || disk=
if [ ! -e "$disk" ] || [ ! -d "/sys/block/$(echo "\${disk#/dev/}" | tr / '!')" ]; then
  ${stop(`${path} is not a whole disk of this machine`)}
fi`;
}

function diskByRule(rule: DiskRule): string {
  const sectors = (gigabytes: number): number => gigabytes * 1e9 / 512;
  const better = { first: "", only: "", smallest: "-lt", largest: "-gt" }[rule.pick ?? "first"];
  return [
    `disk= best=0 count=0
for block in /sys/block/*; do
  name=\${block##*/}
  case $name in sr* | fd* | pmem* | mmcblk*boot* | mmcblk*rpmb) continue ;; esac
  # Loop, RAM, RAID and mapper devices have no hardware behind them.
  [ -e "$block/device" ] || continue
  [ "$(cat "$block/removable")$(cat "$block/ro")" = 00 ] || continue
  [ "$(cat "$block/hidden" 2>/dev/null)" != 1 ] || continue
  [ "$(cat "$block/device/type" 2>/dev/null)" != SD ] || continue
  # USB drives, and iSCSI, Fibre Channel and NVMe over Fabrics volumes, all claim to be fixed.
  case $(readlink -f "$block") in */usb[0-9]* | */session[0-9]* | */rport-*) continue ;; esac
  case $(cat "$block"/device/transport "$block"/device/nvme*/transport 2>/dev/null) in fc* | tcp* | rdma*) continue ;; esac
  size=$(cat "$block/size")
  [ "$size" -ge ${Math.ceil(sectors(rule.minGB ?? 0)) || 1} ] || continue`,
    rule.maxGB && `  [ "$size" -le ${Math.floor(sectors(rule.maxGB))} ] || continue`,
    `  count=$((count + 1))
  if [ -z "$disk" ]${better && ` || [ "$size" ${better} "$best" ]`}; then
    disk=/dev/$(echo "$name" | tr '!' /) best=$size
  fi
done
if [ $count = 0 ]; then
  ${stop(`this machine has no ${describeRule(rule)}`)}
fi`,
    rule.pick === "only" &&
    `if [ $count != 1 ]; then\n  ${stop(`this machine has more than one ${describeRule(rule)}`)}\nfi`,
  ].filter(Boolean).join("\n");
}

function stop(reason: string): string {
  return `echo ${shellWord(`bootloom: ${reason}; nothing was erased`)} >&2\n  exit 1`;
}
