// "Unix crypt using SHA-256 and SHA-512". npm's versions cannot pause between rounds, so one login would hold up all others.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";

const ALPHABET = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const ROUNDS_PER_TURN = 200;

/** The last field of a `$5$` or `$6$` hash. */
export async function shaCrypt(
  algorithm: "sha256" | "sha512",
  password: Uint8Array,
  salt: Uint8Array,
  rounds: number,
): Promise<string> {
  const hash = (parts: Uint8Array[]): Buffer => createHash(algorithm).update(Buffer.concat(parts)).digest();
  const repeated = (bytes: Uint8Array, count: number): Uint8Array[] => Array(count).fill(bytes);

  const alternate = hash([password, salt, password]);
  const first = [password, salt, Buffer.alloc(password.length, alternate)];
  for (let bits = password.length; bits > 0; bits >>= 1) first.push(bits & 1 ? alternate : password);
  let digest = hash(first);
  const p = Buffer.alloc(password.length, hash(repeated(password, password.length)));
  const s = Buffer.alloc(salt.length, hash(repeated(salt, 16 + digest[0])));

  for (let round = 0; round < rounds; round++) {
    const [head, tail] = round & 1 ? [p, digest] : [digest, p];
    digest = hash([head, ...(round % 3 ? [s] : []), ...(round % 7 ? [p] : []), tail]);
    if (round % ROUNDS_PER_TURN === 0) await setImmediate();
  }
  return encode(digest);
}

/** Takes one byte from each third of the digest, rotating their order, and writes the low six bits first. */
function encode(digest: Uint8Array): string {
  const third = Math.floor(digest.length / 3);
  const turn = digest.length === 64 ? 1 : 2;
  const digits = (value: number, count: number): string =>
    Array.from({ length: count }, (_, i) => ALPHABET[value >> 6 * i & 63]).join("");
  let text = "";
  for (let i = 0; i < third; i++) {
    const [high, middle, low] = [0, 1, 2].map((place) => digest[i + (i * turn + place) % 3 * third]);
    text += digits(high << 16 | middle << 8 | low, 4);
  }
  return text + (digest.length === 64 ? digits(digest[63], 2) : digits(digest[31] << 8 | digest[30], 3));
}
