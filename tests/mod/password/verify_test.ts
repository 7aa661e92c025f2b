import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { isSupportedHash, verifyPassword } from "../../../mod/password/mod.ts";
import { testWith } from "../../support/needs.ts";

// Lengths around the digest sizes, where the algorithm changes branch.
const PASSWORDS = ['a&b<"%c', "pässwörd", ...[32, 64, 65].map((length) => "x".repeat(length))];

const output = (command, ...args) => execFileSync(command, args, { encoding: "utf8" }).trim();

testWith(["openssl"], "hashes from openssl passwd verify", async () => {
  for (const kind of ["-5", "-6"]) {
    const hashes = output("openssl", "passwd", kind, "-salt", "rounds=1000$salt", ...PASSWORDS).split("\n");
    for (const [i, password] of PASSWORDS.entries()) assert.equal(await verifyPassword(password, hashes[i]), true);
    assert.equal(await verifyPassword(PASSWORDS[1], hashes[0]), false);
    assert.equal(await verifyPassword("", hashes[0]), false);
    assert.equal(await verifyPassword("x".repeat(1e6), hashes[0]), false);
  }
});

testWith(["openssl"], "other work goes on during a check of the default cost", async () => {
  const hash = output("openssl", "passwd", "-6", "secret");
  let turns = 0;
  const timer = setInterval(() => turns++, 0);
  assert.equal(await verifyPassword("secret", hash), true);
  clearInterval(timer);
  assert.ok(turns > 0);
});

testWith(["htpasswd"], "bcrypt hashes from htpasswd verify", async () => {
  for (const password of PASSWORDS) {
    const hash = output("htpasswd", "-nbB", "user", password).split(":")[1];
    assert.equal(await verifyPassword(password, hash), true);
    assert.equal(await verifyPassword(`${password}!`, hash), false);
  }
});

Deno.test("weak, cut and endless hashes are refused without being quoted", async () => {
  const digest = "a".repeat(86);
  assert.ok(isSupportedHash(`$6$salt$${digest}`));
  for (
    const hash of [
      "plaintext",
      "$1$salt$qJH7.N4xYta3aEG/dfqo/0",
      `$5$salt$${digest}`,
      `$6$salt$${digest.slice(1)}`,
      `$6$rounds=999999999$salt$${digest}`,
      `$2y$31$${"a".repeat(53)}`,
    ]
  ) {
    assert.equal(isSupportedHash(hash), false, hash);
    await assert.rejects(
      verifyPassword("x", hash),
      (error) => /openssl/.test(error.message) && !error.message.includes(hash),
    );
  }
});
