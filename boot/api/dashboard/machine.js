// One machine: what it is, what can be done to it, and its timeline.
import { api } from "./api.js";
import { badge, byId, h, show, timeline } from "./dom.js";
import { approval } from "./overview.js";

export function installText({ install }) {
  if (!install?.step) return install?.state;
  if (install.state === "due") return `${install.step}, due`;
  return `${install.step}, ${install.state === "failed" ? "last attempt" : `attempt ${install.attempts}`}`;
}

export async function drawMachine(app, chosen, close) {
  const machine = chosen.declared ? chosen.name : chosen.macs[0];
  const [{ hosts: [row] }, { events }, explanation] = await Promise.all([
    api("hosts", { query: { machine } }),
    api("events", { query: { machine, limit: 100 } }),
    // `explain` fails for a machine with no Ethernet address, whose timeline should still be shown.
    api("explain", { method: "POST", body: { machine } }).catch(() => undefined),
  ]);
  if (!row) return close();
  const facts = Object.entries({
    "MAC": row.macs.join(", "),
    "UUID": row.uuid,
    "Address": row.address,
    "Reported name": row.hostname,
    "Client": row.client,
    "Install": installText(row),
    "Next boot": explanation && [explanation.profile, explanation.reason].filter(Boolean).join(": "),
  }).concat(Object.entries(row.facts ?? {})).filter(([, value]) => value);
  show(byId("machine-head"), [machine, row.stage, facts], () => [
    h("div.title", h("h3", machine), badge(row.stage), h("button", { onclick: close, ariaLabel: "Close" }, "×")),
    h("dl", facts.map(([name, value]) => [h("dt", name), h("dd", value)])),
  ]);
  const { role, profiles } = app.status;
  show(
    byId("machine-actions"),
    [machine, row.approved, row.install?.state, profiles],
    () => role === "admin" && actionsOf(app, machine, row),
  );
  const finding = explanation?.progress?.finding;
  show(
    byId("machine-story"),
    [finding, events],
    () => [finding && h("p.finding", finding), h("h2", "Timeline"), timeline(events)],
  );
}

function actionsOf(app, machine, row) {
  const id = encodeURIComponent(machine);
  const button = (label, path, method, body, question) =>
    h(
      "button",
      { onclick: () => (!question || confirm(question)) && app.act(() => api(path, { method, body })) },
      label,
    );
  const { install } = row;
  return [
    row.macs.length > 0 && button("Wake", `hosts/${id}/wake`, "POST"),
    install && install.state !== "due" &&
    button(
      "Reinstall",
      `hosts/${id}/reinstall`,
      "POST",
      {},
      `Install ${machine} again at its next network boot? This can erase its disk.`,
    ),
    install?.step && button("Cancel install", `hosts/${id}/reinstall`, "POST", { cancel: true }),
    row.approved ? button("Revoke approval", `approvals/${id}`, "DELETE") : !row.declared && approval(app, row),
  ];
}
