// The cards above the list: stages, pools, transfers, and the machines that wait for approval.
import { api } from "./api.js";
import { badge, byId, count, h, say, show, size } from "./dom.js";

/** In the order of a boot. A test checks that this lists the same stages as the service. */
export const STAGES = "offered leased loader script kernel installing installed local held stopped refused".split(" ");
const TRANSFERS_SHOWN = 4;

export function drawOverview({ stages, pools, transfers, transferCount }, chosen, choose) {
  const seen = STAGES.filter((stage) => stages[stage] || stage === chosen);
  show(
    byId("stages"),
    [stages, chosen],
    () =>
      seen.length === 0 ? h("p.quiet", "No machine has been seen since the service started.") : seen.map((stage) =>
        h(
          "button.chip",
          { ariaPressed: String(stage === chosen), onclick: () => choose(stage === chosen ? undefined : stage) },
          badge(stage),
          count(stages[stage] ?? 0),
        )
      ),
  );
  show(
    byId("pools"),
    pools,
    () =>
      pools.length === 0
        ? h("p.quiet", "No network has a pool.")
        : pools.map(({ network, used, size }) =>
          meter(network, `${count(used)} of ${count(size)}`, used, size, used > 0.9 * size)
        ),
  );
  const shown = transfers.slice(0, TRANSFERS_SHOWN);
  show(byId("transfers"), [shown, transferCount], () => [
    transferCount === 0 && h("p.quiet", "No transfer is in progress."),
    shown.map(({ host, mac, address, transport, what, sent, size: whole }) =>
      meter(
        `${host ?? mac ?? address} · ${what}`,
        `${size(sent)}${whole ? ` of ${size(whole)}` : ""} · ${transport}`,
        sent,
        whole,
      )
    ),
    transferCount > shown.length && h("p.quiet", `and ${count(transferCount - shown.length)} more`),
  ]);
}

/** A row's element is reused while its machine waits, so that a drop-down which is open stays open. */
export function drawWaiting(app, { total, hosts }) {
  byId("waiting").hidden = total === 0;
  say(
    byId("waiting-title"),
    `Waiting for approval: ${total > hosts.length ? `${hosts.length} of ` : ""}${count(total)}`,
  );
  const wanted = new Map(hosts.map((row) => [JSON.stringify([row.macs[0], app.status.profiles]), row]));
  const list = byId("held");
  for (const element of [...list.children]) if (!wanted.has(element.key)) element.remove();
  for (const [key, row] of wanted) {
    const element = [...list.children].find((one) => one.key === key) ??
      list.appendChild(h("div.held-row", { key }, h("code", row.macs[0]), h("span.quiet"), approval(app, row)));
    const said = [row.hostname, row.client, row.address, ...Object.values(row.facts ?? {})];
    show(element.children[1], said, () => said.filter(Boolean).join(" · "));
  }
}

/** A drop-down of profiles and an Approve button. Only admins get them. */
export function approval(app, { macs: [mac] }) {
  if (app.status.role !== "admin") return undefined;
  const { profiles } = app.status;
  const select = h(
    "select",
    { required: true, ariaLabel: `Profile for ${mac}` },
    h("option", { value: "" }, "Choose a profile"),
    profiles.map(({ name }) => h("option", { value: name }, name)),
  );
  const onsubmit = (event) => {
    event.preventDefault();
    const profile = select.value;
    const erases = profiles.some(({ name, unattended }) => name === profile && unattended);
    if (
      erases && !confirm(`${profile} can erase the disk of ${mac}, at every network boot until you revoke it. Go on?`)
    ) return;
    app.act(() => api(`approvals/${encodeURIComponent(mac)}`, { method: "PUT", body: { profile } }));
  };
  return h("form.actions", { onsubmit }, select, h("button.primary", "Approve"));
}

function meter(name, amount, value, max, isHigh = false) {
  return h(
    "div.meter",
    h("span.name", name),
    h("span.quiet", amount),
    h(isHigh ? "progress.high" : "progress", max ? { max, value } : {}),
  );
}
