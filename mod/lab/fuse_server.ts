// `fuse_server.ts FOLDER FLAG`: serves FOLDER on the FUSE device at descriptor 3, and answers nothing while the file FLAG
// exists. It lets the kernel cache no name or attribute. The layouts are those of linux/fuse.h, protocol 7.26.
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { libc } from "../socket/libc.ts";

const DEVICE = 3;
const IN_HEADER = 40;
const OUT_HEADER = 16;
const ERRNO = { noEntry: 2, notImplemented: 38 } as const;
/** FORGET, INTERRUPT and BATCH_FORGET. */
const UNANSWERED = [2, 36, 42];

type Handler = (path: string, body: Buffer) => Buffer;

const [folder, flag] = Deno.args;
/** A node's ID is its position here. The root's is 1. */
const paths = ["", folder];

const nothing = (): Buffer => Buffer.alloc(0);
const noHandle = (): Buffer => Buffer.alloc(16);

const CALLS: Readonly<Record<number, readonly [name: string, handler: Handler]>> = {
  1: ["lookup", lookUp],
  3: ["getattr", (path) => Buffer.concat([Buffer.alloc(16), attributesOf(path)])],
  14: ["open", noHandle],
  15: ["read", read],
  18: ["release", nothing],
  25: ["flush", nothing],
  26: ["init", init],
  27: ["opendir", noHandle],
  28: ["readdir", nothing],
  29: ["releasedir", nothing],
};

function init(): Buffer {
  const reply = Buffer.alloc(64);
  // The version, the read-ahead and, further on, the largest write.
  [7, 26, 1 << 17].forEach((value, place) => reply.writeUInt32LE(value, 4 * place));
  reply.writeUInt32LE(4096, 20);
  return reply;
}

function lookUp(parent: string, body: Buffer): Buffer {
  const path = join(parent, body.toString().slice(0, -1));
  if (!paths.includes(path)) paths.push(path);
  const entry = Buffer.alloc(40);
  entry.writeUInt32LE(paths.indexOf(path));
  return Buffer.concat([entry, attributesOf(path)]);
}

function attributesOf(path: string): Buffer {
  const { size, mode, mtime } = Deno.statSync(path);
  const attributes = Buffer.alloc(88);
  attributes.writeUInt32LE(paths.indexOf(path), 0);
  attributes.writeBigUInt64LE(BigInt(size), 8);
  attributes.writeUInt32LE(Math.floor(mtime!.getTime() / 1000), 32);
  attributes.writeUInt32LE(mtime!.getMilliseconds() * 1e6, 52);
  attributes.writeUInt32LE(mode!, 60);
  attributes.writeUInt32LE(1, 64);
  return attributes;
}

function read(path: string, body: Buffer): Buffer {
  using file = Deno.openSync(path);
  file.seekSync(body.readBigUInt64LE(8), Deno.SeekMode.Start);
  const bytes = Buffer.alloc(body.readUInt32LE(16));
  return bytes.subarray(0, file.readSync(bytes) ?? 0);
}

function answer(handler: Handler | undefined, path: string, body: Buffer): [error: number, body: Buffer] {
  try {
    return handler ? [0, handler(path, body)] : [ERRNO.notImplemented, nothing()];
  } catch {
    return [ERRNO.noEntry, nothing()];
  }
}

console.log("ready");
for (const request = Buffer.alloc(1 << 20);;) {
  const length = libc().read(DEVICE, request, BigInt(request.length));
  if (length < 0) break;
  const [code, path, thread] = [request.readUInt32LE(4), paths[request.readUInt32LE(16)], request.readUInt32LE(32)];
  if (UNANSWERED.includes(code)) continue;
  const [name, handler] = CALLS[code] ?? [`call ${code}`];
  console.log(`${thread} ${name} ${path}`);
  while (existsSync(flag)) await sleep(10);
  const [error, body] = answer(handler, path, request.subarray(IN_HEADER, length));
  const reply = Buffer.concat([Buffer.alloc(8), request.subarray(8, OUT_HEADER), body]);
  reply.writeUInt32LE(reply.length, 0);
  reply.writeInt32LE(-error, 4);
  libc().write(DEVICE, reply, BigInt(reply.length));
}
