import { Buffer } from "node:buffer";
import { timingSafeEqual } from "node:crypto";
import { JobThread } from "../threads/job_thread.ts";
import { shaCrypt } from "./sha_crypt.ts";

// Costs are limited to a few seconds for each login, so that one hash cannot occupy the processor for hours.
const SHA_CRYPT = /^\$([56])\$(?:rounds=([1-9]\d{3,5}|1000000)\$)?(?!rounds=)([!-#%-9;-~]{0,16})\$([./\dA-Za-z]+)$/;
const BCRYPT = /^\$2[aby]\$(0[4-9]|1[0-5])\$[./\dA-Za-z]{53}$/;
const DEFAULT_ROUNDS = 5000;
const MAX_PASSWORD_BYTES = 512;

export const SUPPORTED_HASHES = "a hash from `openssl passwd -6` or `-5` (up to 1,000,000 rounds) " +
  "or from `htpasswd -nB` (up to cost 15)";

const thread = new JobThread({ url: import.meta.url, name: "bootloom-passwords", jobs: { verify } });

export function isSupportedHash(hash: string): boolean {
  const match = SHA_CRYPT.exec(hash);
  return match ? match[4].length === (match[1] === "5" ? 43 : 86) : BCRYPT.test(hash);
}

/** Throws for a hash that {@link isSupportedHash} refuses. It hashes on another thread. */
export function verifyPassword(password: string, hash: string): Promise<boolean> {
  return thread.run("verify", password, hash);
}

async function verify(password: string, hash: string): Promise<boolean> {
  if (!isSupportedHash(hash)) throw new Error(`the password hash is not ${SUPPORTED_HASHES}`);
  const bytes = Buffer.from(password);
  // Refuse long passwords, since the work grows with the square of the length, and NUL, where C code would stop
  // reading.
  if (bytes.length > MAX_PASSWORD_BYTES || bytes.includes(0)) return false;
  const match = SHA_CRYPT.exec(hash);
  if (!match) return await (await import("bcryptjs")).compare(password, hash);
  const [, id, rounds = DEFAULT_ROUNDS, salt, expected] = match;
  const actual = await shaCrypt(id === "5" ? "sha256" : "sha512", bytes, Buffer.from(salt), Number(rounds));
  return timingSafeEqual(Buffer.from(actual), Buffer.from(expected));
}
