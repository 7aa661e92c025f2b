// `bootloom tftp` against other people's servers.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { noise } from "../mod/tftp/peer.ts";
import { counted, deno, filter, networkTest, SERVER, TOP } from "./tftp_support/network.ts";

const HPA = `${TOP}/.cache/debs/tftpd-hpa/usr/sbin/in.tftpd`;
const ATFTPD = `${TOP}/.cache/debs/atftpd/usr/sbin/atftpd`;

networkTest("bootloom tftp works with tftpd-hpa and atftpd", [HPA, ATFTPD, "nft"], async (net, t) => {
  const { server, client, dir } = net;
  const file = noise(200_001);
  const same = (path) => assert.ok(Buffer.from(file).equals(Deno.readFileSync(path)), path);
  const command = (line) => deno("tests/lab/tftp_support/tool.ts", "tftp", ...line.split(" "));
  const tftp = (line, check = true) => client.run(command(line), { cwd: client.dir, check });
  Deno.writeFileSync(`${dir}/file`, file);
  Deno.writeTextFileSync(`${dir}/text`, "one\ntwo\r");
  server.spawn([HPA, "--foreground", "--create", "--permissive", "--user", "root", "--secure", dir]);
  server.spawn([ATFTPD, "--daemon", "--no-fork", "--port", "6969", "--user", "root.root", dir]);

  await t.step("get, with a trace and progress", async () => {
    const { stdout, stderr } = await tftp(`get ${SERVER} file --trace --progress --json`);
    same(`${client.dir}/file`);
    assert.deepEqual({ ...JSON.parse(stdout), seconds: 0 }, {
      name: "file",
      bytes: 200_001,
      blockSize: 1428,
      window: 1,
      seconds: 0,
    });
    assert.match(stderr, /> 192.0.2.1 69 RRQ file octet tsize=0 blksize=1428\n[^]*OACK[^]*DATA 141 \(81 bytes\)/);
    assert.match(stderr, /200001 of 200001 \(100%\)/);
  });

  await t.step("without options, over IPv6, in netascii and with a window", async () => {
    await tftp("get [2001:db8::1]:69 file plain --no-options");
    same(`${client.dir}/plain`);
    assert.equal((await tftp(`get ${SERVER} text - --netascii`)).stdout, "one\ntwo\r");
    assert.match((await tftp(`get ${SERVER}:6969 file windowed --window 8`)).stderr, /window 8/);
    same(`${client.dir}/windowed`);
  });

  await t.step("put", async () => {
    for (const [name, flags] of [["up1", "--timeout 2"], ["up2", "--no-options"], ["up3", "--port 6969 --window 4"]]) {
      await tftp(`put ${SERVER} file ${name} ${flags}`);
      same(`${dir}/${name}`);
    }
  });

  await t.step("a failure is one line, and the local file is kept", async () => {
    const names = () => [...Deno.readDirSync(client.dir)].map(({ name }) => name).sort();
    const before = names();
    const failures = {
      [`get ${SERVER} absent file`]: /^bootloom tftp: absent: the server answered with error 1: File not found\n$/,
      [`get ${SERVER}:70 file --retries 0`]: /timed out: no answer from 192.0.2.1 port 70\n$/,
      [`get ${SERVER} file none/file`]: /the folder none does not exist\n$/,
      [`get ${SERVER} file --block-size 7`]: /whole number from 8 to 65464/,
      [`put ${SERVER} absent`]: /there is no file absent here/,
    };
    for (const [line, message] of Object.entries(failures)) {
      const { code, stderr } = await tftp(line, false);
      assert.equal(code, 1);
      assert.match(stderr, message);
    }
    await using stalled = client.spawn(command(`get ${SERVER}:70 file --trace`), { cwd: client.dir });
    await stalled.waitFor("RRQ");
    assert.equal(await stalled.stop(), 1);
    assert.deepEqual(names(), before);
    same(`${client.dir}/file`);
  });

  await t.step("through loss", async () => {
    await filter(client, "eth0", "meta l4proto udp numgen inc mod 60 == 0 counter drop");
    await tftp(`get ${SERVER} file lossy`);
    same(`${client.dir}/lossy`);
    assert.ok((await counted(client)).packets > 1);
  });
});
