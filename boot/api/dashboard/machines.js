// The list of machines. The service searches and pages, so the page holds few rows however large the fleet is.
import { api } from "./api.js";
import { ago, badge, byId, count, h, say, show } from "./dom.js";
import { drawMachine, installText } from "./machine.js";
import { drawOverview, drawWaiting } from "./overview.js";

const PAGE = 50;
const WAITING_SHOWN = 8;
const TYPING_MS = 150;

export function machinesView(app) {
  const query = { search: "", stage: undefined, recent: true, offset: 0, limit: PAGE };
  let selected;
  let typing;
  const change = (changes) => {
    Object.assign(query, { offset: 0 }, changes);
    app.refresh();
  };
  const select = (row) => {
    selected = row;
    app.refresh();
  };
  byId("search").oninput = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(() => change({ search: target.value }), TYPING_MS);
  };
  byId("recent").onchange = ({ target }) => change({ recent: target.checked });
  byId("previous").onclick = () => change({ offset: Math.max(0, query.offset - PAGE) });
  byId("next").onclick = () => change({ offset: query.offset + PAGE });

  return async () => {
    const { offset } = query;
    const [{ total, hosts }, waiting] = await Promise.all([
      api("hosts", { query }),
      app.status.stages.held
        ? api("hosts", { query: { stage: "held", limit: WAITING_SHOWN } })
        : { total: 0, hosts: [] },
    ]);
    if (offset > 0 && hosts.length === 0) return change({});
    drawOverview(app.status, query.stage, (stage) => change({ stage }));
    drawWaiting(app, waiting);
    say(byId("range"), total ? `${count(offset + 1)}–${count(offset + hosts.length)} of ${count(total)}` : "");
    byId("previous").disabled = offset === 0;
    byId("next").disabled = offset + PAGE >= total;
    const rows = hosts.map((row) => ({ ...row, lastSeen: row.lastSeen && ago(row.lastSeen) }));
    show(
      byId("rows"),
      [rows, selected?.name],
      () =>
        total === 0
          ? h("tr", h("td.quiet", { colSpan: 7 }, "No machine matches."))
          : rows.map((row) => rowOf(row, row.name === selected?.name, () => select(row))),
    );
    byId("machine").hidden = !selected;
    if (selected) await drawMachine(app, selected, () => select(undefined));
  };
}

function rowOf(row, isSelected, onclick) {
  const name = row.declared ? row.name : h("i", row.hostname ?? "undeclared");
  return h(
    isSelected ? "tr.selected" : "tr",
    { onclick },
    h("td", h("button.link", name)),
    h("td", badge(row.stage)),
    h("td", h("code", row.macs[0] ?? row.uuid)),
    h("td", h("code", row.address)),
    h(
      "td",
      row.install?.step && [row.install.step, h("span.quiet", " then ")],
      row.profile ?? (row.install && "its disk"),
      row.approved && h("span.quiet", " approved"),
    ),
    h("td.extra", installText(row)),
    h("td.extra.quiet", row.lastSeen),
  );
}
