import assert from "node:assert/strict";
import { labTest } from "../support/mod.ts";

const fleet = (mode) => ({ networks: { lab: { subnet: "192.0.2.0/24", mode } } });

async function doctor(lab, ...args) {
  const { code, stdout, stderr } = await lab.bootloom(["doctor", "--json", ...args], { check: false });
  assert.equal(stderr, "");
  const { findings } = JSON.parse(stdout);
  const lines = (topic) => findings.filter((f) => f.topic === topic).map((f) => `${f.status}: ${f.message}`).join("\n");
  return { code, lines };
}

labTest("doctor tells our service's ports from another's, and names each fault", async (lab) => {
  const service = await lab.serve(fleet("server"));
  await lab.bootloom(["pki", "export", "--state", lab.state, "--out", "out"]);
  const ours = await doctor(lab, service.fleet, "-i", "lab0", "--state", lab.state, "--probe-dhcp");
  assert.equal(ours.code, 0);
  assert.equal(ours.lines("port").match(/^ok: .* is held by the Bootloom that owns/gm).length, 5);
  assert.equal(ours.lines("dhcp"), "ok: no other DHCP server answered on lab0");
  assert.match(ours.lines("certificates"), /^ok: the CA matches its key/);

  lab.write("other/keys/ca.pem", "damaged");
  const other = await doctor(lab, "absent.ts", "-i", "lab0,lab9", "--state", "other", "--http-port", "8080");
  assert.equal(other.code, 1);
  assert.match(other.lines("port"), new RegExp(`^fault: DHCP, UDP port 67 on lab0, .*process ${service.pid}`));
  assert.match(other.lines("port"), /^ok: HTTP, TCP port 8080 on lab0, is free/m);
  assert.match(other.lines("interface"), /^fault: there is no interface named "lab9"; did you mean "?lab0/m);
  assert.match(other.lines("fleet"), /^fault: absent.ts: there is no such file/);
  assert.match(other.lines("certificates"), /^fault: the CA: .*no PEM certificate/);
  assert.equal(other.lines("dhcp"), "");
});

labTest("doctor finds a dnsmasq, which is a fault unless the network is in proxy mode", ["dnsmasq"], async (lab) => {
  await lab.addDnsmasq();
  const probe = (mode) => doctor(lab, lab.writeFleet(fleet(mode)), "-i", "lab0", "--probe-dhcp", "--no-https");
  const rival = await probe("server");
  assert.equal(rival.code, 1);
  assert.match(rival.lines("dhcp"), /^fault: 192.0.2.2 on lab0 is a DHCP server, and offered 192.0.2.\d+; stop it/);
  const partner = await probe("proxy");
  assert.equal(partner.code, 0);
  assert.match(partner.lines("dhcp"), /^ok: 192.0.2.2 .* as proxy mode needs$/);
});
