// The operating commands against a real service, with curl, Python and denokv as the other side.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { Cluster, DENOKV, eventually } from "./faults/support.ts";
import { labTest, MAC, TOP } from "./support/mod.ts";

function fleet(args, more) {
  return {
    networks: { lab: { subnet: "192.0.2.0/24", pool: ["192.0.2.100", "192.0.2.200"] } },
    profiles: { rescue: { type: "linux", kernel: "linux", initrd: "initrd", args } },
    hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue" } },
    ...more,
  };
}

labTest("transfers by HTTP and TFTP survive an apply and a rollback", ["curl"], async (lab) => {
  const bytes = randomBytes(40 << 20);
  lab.write("files/big", bytes);
  lab.write("files/small", bytes.subarray(0, 1 << 20));
  await lab.bootloom(["apply", lab.writeFleet(fleet("one")), "--state", lab.state]);
  const service = await lab.serve();
  const client = await lab.addClient({ address: "192.0.2.11/24", mac: MAC });
  // The shaper keeps both transfers going until it is taken away.
  await lab.run([
    "tc",
    "qdisc",
    "add",
    "dev",
    lab.device,
    "root",
    "tbf",
    "rate",
    "100kbit",
    "burst",
    "8k",
    "latency",
    "200ms",
  ]);
  const fetches = [["big", "http://192.0.2.1/static/big"], ["small", "tftp://192.0.2.1/small"]].map(([name, url]) =>
    client.spawn(["curl", "-sSf", "-o", name, url])
  );
  const { url, token } = JSON.parse(Deno.readTextFileSync(`${lab.state}/admin.json`));
  const running = async () => {
    const { stdout } = await lab.run(["curl", "-sSf", "-H", `Authorization: Bearer ${token}`, `${url}/api/v1/status`]);
    return JSON.parse(stdout).transfers.map(({ transport }) => transport).sort().join();
  };
  const script = async () => (await lab.run(["curl", "-sSf", `http://192.0.2.1/boot/${MAC}`])).stdout;
  await eventually("both transfers", async () => await running() === "http,tftp");

  lab.write("other/linux", "another kernel");
  lab.write("other/initrd", "another initrd");
  const next = lab.writeFleet(fleet("two", { root: `${lab.dir}/other`, tftp: { maxBlockSize: 1024 } }));
  assert.equal((await service.run(["plan", next, "--check"], { check: false })).code, 2);
  await service.run(["apply", next]);
  assert.match(await script(), / two$/m);
  assert.equal((await service.run(["plan", next, "--check"], { check: false })).code, 0);
  await service.run(["rollback"]);
  assert.match(await script(), / one$/m);
  assert.equal(await running(), "http,tftp");

  await lab.run(["tc", "qdisc", "del", "dev", lab.device, "root"]);
  assert.deepEqual(await Promise.all(fetches.map(({ exited }) => exited)), [0, 0]);
  const sum = (path) => createHash("sha256").update(Deno.readFileSync(path)).digest("hex");
  for (const name of ["big", "small"]) assert.equal(sum(`${client.dir}/${name}`), sum(`${lab.files}/${name}`));
});

labTest("another computer operates the service over TLS, with its CA and a token", ["curl"], async (lab) => {
  const service = await lab.serve(fleet("one"), ["--admin", "0.0.0.0:6780"]);
  const { token } = await service.json("token", "create", "ci", "--role", "admin");
  const desk = await lab.addClient({ address: "192.0.2.50/24" });
  const ca = desk.write("ca.pem", Deno.readFileSync(`${lab.state}/keys/ca.pem`));
  const env = { BOOTLOOM_SERVER: "https://192.0.2.1:6780", BOOTLOOM_TOKEN: token };
  assert.match((await desk.bootloom(["hosts"], { env, check: false })).stderr, /--ca/);
  env.BOOTLOOM_CA = ca;
  const curl = (url) =>
    desk.run(["curl", "-sSf", "--cacert", ca, "-H", `Authorization: Bearer ${token}`, url], { check: false });
  assert.match((await curl("https://192.0.2.1:6780/metrics")).stdout, /^bootloom_revision 1$/m);
  assert.notEqual((await curl("http://192.0.2.1:6780/metrics")).code, 0);

  // The desk has no boot files, and `root` means the node's.
  const hosts = { n1: { mac: MAC, ip: "192.0.2.11", install: "rescue" } };
  const file = desk.write("fleet.json", JSON.stringify(fleet("two", { hosts })));
  const follower = desk.spawn([`${TOP}/scripts/run`, "events", "--follow"], { env });
  const unasked = await desk.bootloom(["apply", file], { env, check: false });
  assert.match(unasked.stdout, /Will install rescue at the next network boot: n1/);
  assert.match(unasked.stderr, /the service follows .*fleet.json[^]*agree with --yes/);
  assert.equal(unasked.code, 1);
  await desk.bootloom(["apply", file, "--yes"], { env });
  await follower.waitFor(/apply by token ci: revision 2/);
});

labTest("wake reaches the host's network, and no interface that was not named", ["python3"], async (lab) => {
  const service = await lab.serve(fleet("one"));
  const listen = async (bridge, address) => {
    const code =
      "import socket\ns = socket.socket(2, 2); s.bind(('', 9)); print('ready')\nwhile 1: print(s.recv(999).hex())";
    const program = (await lab.addClient({ bridge, address })).spawn(["python3", "-uc", code]);
    await program.waitFor("ready");
    return program;
  };
  const [near, far] = [
    await listen(lab.device, "192.0.2.11/24"),
    await listen(await lab.addBridge(), "198.51.100.11/24"),
  ];
  await service.run(["wake", "n1"]);
  await near.waitFor(/^f{12}(525400000001){16}$/m);
  await service.run(["wake", "52:54:00:00:00:99"]);
  await near.waitFor(/^f{12}(525400000099){16}$/m);
  assert.equal(far.stdout.raw, "ready\n");
});

labTest("a second service takes a free admin port, and one without any says so", async (lab) => {
  const quiet = ["--no-dhcp", "--no-tftp", "--no-http", "--no-https"];
  const start = (name, ...args) => lab.serve(undefined, [...quiet, ...args], { state: `${lab.dir}/${name}` });
  await start("first");
  const [second, third] = await Promise.all([start("second"), start("third", "--no-admin")]);
  await second.waitForEvent({ kind: "admin", message: /as port 6780 is taken/ });
  assert.match((await second.json("dashboard")).url, /^http:\/\/127\.0\.0\.1:(?!6780)\d+\/#code=/);
  assert.match((await third.run(["hosts"], { check: false })).stderr, /has no admin port/);
});

labTest("a backup moves a service into a shared store, which takes no second one", [DENOKV], async (lab) => {
  const service = await lab.serve(fleet("one"));
  await service.run(["reinstall", "n1", "--cancel"]);
  const file = `${lab.dir}/backup.gz`;
  await service.run(["backup", file]);
  assert.equal(Deno.statSync(file).mode & 0o777, 0o600);
  await service.stop();
  const { url, env } = await Cluster.create(lab);
  const shared = (args, state, check) =>
    lab.bootloom([...args, "--kv", url, "--state", `${lab.dir}/${state}`], { env, check });
  await shared(["restore", file], "node");
  assert.equal(JSON.parse((await shared(["hosts", "--json"], "node")).stdout)[0].install.state, "finished");
  assert.deepEqual(Deno.readFileSync(`${lab.dir}/node/keys/url.key`), Deno.readFileSync(`${lab.state}/keys/url.key`));
  assert.match((await shared(["restore", file], "again", false)).stderr, /shared store is not empty/);
});

labTest("explain and plan need neither state nor FFI", async (lab) => {
  const file = lab.writeFleet(fleet("hostname={{ host.name }}"));
  const run = (...args) =>
    lab.run([
      `${TOP}/scripts/deno`,
      "run",
      "-A",
      "--deny-ffi",
      "--config",
      `${TOP}/deno.json`,
      `${TOP}/main.ts`,
      ...args,
    ]);
  assert.equal(
    JSON.parse((await run("explain", file, MAC, "--client", "bios", "--json")).stdout).kernelLine,
    "hostname=n1",
  );
  assert.match((await run("plan", file)).stdout, /1 added/);
  assert.ok(!existsSync(`${lab.dir}/.bootloom`));
});
