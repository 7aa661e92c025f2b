// The history, and what each revision changed.
import { api } from "./api.js";
import { byId, count, countHosts, h, show } from "./dom.js";

const REVISIONS_SHOWN = 100;
const NAMES_SHOWN = 20;
const LINE_CLASSES = { "+": "added", "-": "removed", "@": "quiet" };
const VERBS = { add: "Added", change: "Changed", remove: "Removed" };

export function revisionsView(app) {
  let chosen;
  let drawn;
  return async () => {
    const history = await api("revisions", { query: { limit: REVISIONS_SHOWN } });
    const revision = history.some(({ number }) => number === chosen) ? chosen : history[0]?.number;
    const choose = (number) => {
      chosen = number;
      app.refresh();
    };
    show(
      byId("history"),
      [history, revision],
      () =>
        history.length === 0
          ? h("p.quiet.revision", "No fleet has been applied.")
          : history.map(({ number, time, actor, note, hosts }, place) =>
            h(
              number === revision ? "button.revision.selected" : "button.revision",
              { onclick: () => choose(number) },
              h("b", `Revision ${number} `, place === 0 && h("span.badge.installed", "in force")),
              note && h("span", note),
              h("span.quiet", `${new Date(time).toLocaleString()} · ${actor} · ${countHosts(hosts)}`),
            )
          ),
    );
    // A revision never changes, so its diff is fetched once.
    if (revision === drawn) return;
    const plan = await api(`revisions/${revision}`);
    drawn = revision;
    show(byId("changes"), revision, () => planOf(revision, plan));
  };
}

function planOf(revision, { from, fleet, templates, groups, hosts, omitted }) {
  return [
    h("h3", from ? `Revision ${revision}, compared with ${from}` : `Revision ${revision}`),
    h(
      "p.quiet",
      `Hosts: ${count(hosts.added)} added, ${count(hosts.changed)} changed, ${count(hosts.removed)} removed`,
    ),
    fleet.length + templates.length > 0 && [h("h4", "The fleet"), changesOf(fleet), templates.map(diffOf)],
    groups.map(({ action, count: all, hosts, when, settings, uses, files }) => [
      h("h4", `${VERBS[action]}: ${all > 1 ? `${count(all)} hosts` : hosts[0].name}${when ? `, ${when}` : ""}`),
      all > 1 &&
      h("p.quiet", hosts.slice(0, NAMES_SHOWN).map(({ name }) => name).join(", "), all > NAMES_SHOWN && ", …"),
      uses.length > 0 && h("p", `Affected by changes to ${uses.join(", ")}`),
      changesOf(settings),
      files.map(({ name, diff }) => diffOf({ name: `${name}, for ${hosts[0].name}`, diff })),
    ]),
    omitted.hosts + omitted.changes > 0 &&
    h("p.quiet", `${count(omitted.hosts + omitted.changes)} more changes are not shown.`),
  ];
}

function changesOf(changes) {
  const lines = changes.flatMap((
    { path, before, after },
  ) => [before && `- ${path} = ${before}`, after && `+ ${path} = ${after}`]);
  return changes.length > 0 && linesOf(lines.filter(Boolean));
}

function diffOf({ name, diff }) {
  return [h("p.file", h("code", name)), linesOf(diff.split(/\r?\n/))];
}

function linesOf(lines) {
  return h("pre", lines.map((line) => h(`span.${LINE_CLASSES[line[0]] ?? "same"}`, line)));
}
