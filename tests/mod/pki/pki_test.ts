import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { inspect } from "node:util";
import fc from "fast-check";
import { bytesContent, fileContent, joinContent } from "../../../mod/content/mod.ts";
import { bodyOf, childrenOf, octets, sequence } from "../../../mod/pki/der.ts";
import {
  derToPem,
  describeCertificate,
  encodeSignatureList,
  KeyStore,
  loadIdentity,
  pemToDer,
  signDetached,
} from "../../../mod/pki/mod.ts";
import { testWith } from "../../support/needs.ts";
import { tempDir } from "../../support/temp.ts";
import { quickStore, run } from "./support.ts";

const DAY = 86_400_000;
const openssl = (dir, line) => run("openssl", line.split(" "), { cwd: dir.path });

testWith(["openssl"], "two stores on one folder agree on a CA, and OpenSSL accepts the server's names", async () => {
  using dir = tempDir();
  const store = quickStore(dir.path);
  Deno.removeSync(`${dir.path}/signing.key`);
  const other = KeyStore.open(dir.path);
  const [a, b, c] = await Promise.all([store.signingIdentity(), store.signingIdentity(), other.signingIdentity()]);
  assert.equal(a, b);
  assert.deepEqual({ ...c }, { ...a });
  assert.equal(Deno.statSync(`${dir.path}/signing.key`).mode & 0o777, 0o600);
  assert.deepEqual(describeCertificate(a.cert, "signing").warnings, []);

  const server = await store.serverIdentity(["192.0.2.1", "2001:DB8:0::1", "fe80::1%eth0", "Boot.Example.com."]);
  assert.deepEqual(describeCertificate(server.cert).names, ["192.0.2.1", "2001:db8::1", "boot.example.com", "fe80::1"]);
  assert.ok(server.cert.endsWith((await other.ca()).cert));
  const verify = (check) => openssl(dir, `verify -x509_strict -purpose sslserver -CAfile ca.pem ${check} server.pem`);
  for (const check of ["-verify_ip 192.0.2.1", "-verify_ip 2001:db8::1", "-verify_hostname boot.example.com"]) {
    assert.equal((await verify(check)).out, "server.pem: OK\n");
  }
  assert.equal((await verify("-attime 1262304000")).code, 0, "a clock stuck in 2010");
  assert.match((await verify("-verify_ip 192.0.2.2")).out, /IP address mismatch/);
  assert.deepEqual([...Deno.readDirSync(dir.path)].filter(({ name }) => name.startsWith(".")), []);
});

Deno.test("the server certificate is kept until its names or CA change, expiry nears or it is damaged", async () => {
  using dir = tempDir();
  let now = Date.now();
  const store = quickStore(dir.path, { now: () => new Date(now) });
  const first = await store.serverIdentity(["192.0.2.1", "::ffff:192.0.2.9", "a.example.com"]);
  assert.equal(await store.serverIdentity(["a.example.com", "192.0.2.1", "::ffff:192.0.2.9", "192.0.2.1"]), first);
  const renamed = await store.serverIdentity(["192.0.2.2"]);
  assert.deepEqual(describeCertificate(renamed.cert).names, ["192.0.2.2"]);
  const reopened = async () => (await KeyStore.open(dir.path).serverIdentity(["192.0.2.2"])).cert;
  assert.equal(await reopened(), renamed.cert);
  now += 700 * DAY;
  const renewed = await store.serverIdentity(["192.0.2.2"]);
  assert.ok(+describeCertificate(renewed.cert).notAfter > now + 365 * DAY);
  dir.write("server.pem", "damaged");
  assert.deepEqual(describeCertificate(await reopened()).names, ["192.0.2.2"]);
  Deno.removeSync(`${dir.path}/ca.pem`);
  assert.ok((await reopened()).endsWith(Deno.readTextFileSync(`${dir.path}/ca.pem`)));
  await assert.rejects(store.serverIdentity(["a b\n"]), /"a b\\x0a" is neither an IP address nor a DNS name/);
  await assert.rejects(store.serverIdentity([]), /at least one/);
});

Deno.test("a CA that lost its key is reported and left alone, and works again once restored", async () => {
  using dir = tempDir();
  const ca = await quickStore(dir.path).ca();
  Deno.removeSync(`${dir.path}/ca.key`);
  const store = KeyStore.open(dir.path);
  await assert.rejects(store.ca(), /ca\.key: no such file\. Restore ca\.pem and ca\.key/);
  dir.write("ca.key", ca.key);
  assert.equal((await store.ca()).cert, ca.cert);
});

Deno.test("printing an identity or a store shows no key", async () => {
  using dir = tempDir();
  const store = quickStore(dir.path);
  const ca = await store.ca();
  assert.match(ca.key, /PRIVATE KEY/);
  for (const show of [Deno.inspect, inspect, JSON.stringify]) assert.doesNotMatch(show({ ca, store }), /PRIVATE KEY/);
});

testWith(["openssl"], "the operator's own files load, and each fault is named", async () => {
  using dir = tempDir();
  const { cert } = await quickStore(dir.path).serverIdentity(["192.0.2.1"]);
  const load = (cert, key, now) => loadIdentity(`${dir.path}/${cert}`, `${dir.path}/${key}`, { now });
  await openssl(dir, "rsa -in server.key -traditional -out old.key");
  await openssl(dir, "pkey -in server.key -aes128 -passout pass:secret -out locked.key");
  await openssl(dir, "rsa -in server.key -traditional -aes128 -passout pass:secret -out locked-old.key");
  await openssl(dir, "x509 -in server.pem -outform DER -out server.der");
  await openssl(
    dir,
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ec -keyout ec.key -out ec.pem",
  );
  const old = Deno.readTextFileSync(`${dir.path}/old.key`);
  const reversed = pemToDer(cert).reverse().map((der) => derToPem(der)).join("");
  dir.write("both.pem", `\ufeffBag Attributes\n${old}${reversed}`.replaceAll("\n", "\r\n"));
  dir.write("cut.key", old.slice(0, 500));
  dir.write("cut.pem", cert.slice(0, 500));

  assert.equal((await load("both.pem", "both.pem")).cert, cert);
  await assert.rejects(load("server.pem", "ca.pem"), /ca\.pem: it holds no PEM private key/);
  await assert.rejects(load("server.key", "server.key"), /server\.key: it holds no PEM certificate/);
  await assert.rejects(load("server.pem", "signing.key"), /signing\.key does not match the certificate/);
  await assert.rejects(load("server.pem", "locked.key"), /locked\.key: the key is encrypted/);
  await assert.rejects(load("server.pem", "locked-old.key"), /the key is encrypted/);
  await assert.rejects(load("server.pem", "cut.key"), /cut\.key: the private key is damaged/);
  await assert.rejects(load("cut.pem", "server.key"), /cut\.pem: a CERTIFICATE block is damaged or cut short/);
  await assert.rejects(load("server.der", "server.key"), /server\.der is not a PEM file/);
  await assert.rejects(load("server.pem", "server.key", new Date(Date.now() + 800 * DAY)), /expired on \d{4}-/);

  assert.match(describeCertificate(cert).warnings.join(), /refuses an RSA-2048 key/);
  assert.match(describeCertificate(derToPem(pemToDer(cert)[0])).warnings.join(), /does not end with its root/);
  assert.match(describeCertificate(cert, "signing").warnings.join(), /imgverify needs/);
  const ec = await load("ec.pem", "ec.key");
  const { subject, keyType, keyBits, warnings } = describeCertificate(ec.cert);
  assert.deepEqual([subject, keyType, keyBits], ["CN=ec", "ec", 256]);
  assert.match(warnings.join(), /expires on .*accept only RSA.*no alternative names/);
  await assert.rejects(signDetached(bytesContent("x"), ec), /signing key is EC/);
});

testWith(["openssl"], "a detached signature verifies with OpenSSL and has the form that imgverify needs", async () => {
  using dir = tempDir({ body: "x".repeat(1_300_000), whole: `head${"x".repeat(1_300_000)}` });
  const identity = await quickStore(dir.path).signingIdentity();
  const content = joinContent([bytesContent("head"), fileContent(`${dir.path}/body`)]);
  dir.write("sig", await signDetached(content, identity));
  const verify = (file) =>
    openssl(dir, `cms -verify -binary -inform DER -in sig -content ${file} -CAfile ca.pem -purpose any -out /dev/null`);
  assert.match((await verify("whole")).out, /Verification successful/);
  assert.match((await verify("body")).out, /Verification failure/);
  const { out } = await openssl(dir, "cms -cmsout -print -inform DER -in sig");
  assert.match(out, /\n +signedAttrs:\s+<ABSENT>/);
  assert.match(out, /d\.issuerAndSerialNumber/);
  assert.match(out, /subject: CN=Bootloom CA/);
  const usage = await openssl(dir, "x509 -in signing.pem -noout -ext keyUsage,extendedKeyUsage");
  assert.match(usage.out, /Digital Signature[^]*Code Signing/);
});

Deno.test("a signature list has UEFI's layout, one list a certificate", () => {
  const lists = Buffer.from(encodeSignatureList([Uint8Array.of(1, 2, 3), Uint8Array.of(4)]));
  assert.equal(lists.toString("hex", 0, 28), "a159c0a5e494a74a87b5ab155c2bf072" + "2f000000" + "00000000" + "13000000");
  assert.equal(lists.toString("hex", 44, 51), "010203a159c0a5");
  assert.equal(lists.length, 47 + 45);
});

Deno.test("property: PEM and DER round-trip, and stray bytes are refused or stay within bounds", () => {
  const options = { seed: 3, numRuns: 200 * Number(Deno.env.get("FUZZ") ?? 1) };
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 600, size: "max" }), (bytes) => {
      assert.deepEqual(pemToDer(derToPem(bytes)), [bytes]);
      assert.deepEqual(new Uint8Array(bodyOf(childrenOf(sequence(octets(bytes), octets(bytes)))[1])), bytes);
      let children = [];
      try {
        children = childrenOf(bytes);
      } catch (error) {
        assert.match(error.message, /cut short/);
      }
      assert.ok(children.reduce((sum, child) => sum + child.length, 0) < bytes.length);
    }),
    options,
  );
});
