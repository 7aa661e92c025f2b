import { printable } from "../../../mod/text/printable.ts";
import { formatSize } from "../../../mod/text/size.ts";
import { formatEvent } from "../../state/events/print.ts";
import type { Exchange, Explanation, Fetch } from "./types.ts";

const VERDICTS: Readonly<Record<Explanation["outcome"], string>> = {
  "boot": "boots",
  "pxe-menu": "is shown a PXE menu",
  "address": "is given nothing to boot",
  "held": "is held",
  "stopped": "is stopped",
  "ignore": "is not answered",
  "refused": "cannot boot",
};

export function formatExplanation(explanation: Explanation, colour = false): string {
  const { name, outcome, profile, reason, rules, values, exchanges, files, kernelLine, progress } = explanation;
  const who = [
    explanation.declared ? `host ${name}` : "not declared",
    explanation.mac,
    explanation.uuid,
    [explanation.client, explanation.arch].filter(Boolean).join(" "),
    explanation.network && `network ${explanation.network}`,
    explanation.revision > 0 && `revision ${explanation.revision}`,
  ];
  const sections: [title: string, lines: readonly string[]][] = [
    [`${name} ${VERDICTS[outcome]}${outcome === "boot" ? ` ${profile}` : ""}: ${reason}`, [
      who.filter(Boolean).join(", "),
      ...rules.length > 0 ? [`rules that match: ${rules.join(", ")}`] : [],
    ]],
    [
      "Settings",
      columns(values.map(({ path, value, source, overrides }) => [
        `${path} = ${value}`,
        `from ${source}${overrides.length > 0 ? `, over ${overrides.join(", ")}` : ""}`,
      ])),
    ],
    ...exchanges.map((exchange): [string, string[]] => [exchange.title, exchangeLines(exchange)]),
    ["Files", files.flatMap(fileLines)],
    ["Kernel line", kernelLine === undefined ? [] : [kernelLine || "(empty)"]],
    ["Assumed", explanation.notes],
    ["What happened", progress ? [...progress.events.map((event) => formatEvent(event)), progress.finding] : []],
  ];
  return sections.filter(([, lines]) => lines.length > 0).map(([title, lines]) =>
    [
      colour ? `\x1b[1m${printable(title)}\x1b[0m` : printable(title),
      ...lines.map((line) => `  ${printable(line)}`.trimEnd()),
    ]
      .join("\n")
  ).join("\n\n");
}

function exchangeLines({ summary, address, nextServer, file, options }: Exchange): string[] {
  const fields = Object.entries({ address, "next server": nextServer, file }).filter(([, value]) => value);
  const named = options.map(({ code, name, value }) => [`${name} (${code})`, value]);
  return [summary, ...columns([...fields as string[][], ...named])];
}

function fileLines({ name, what, size, text, problem }: Fetch): string[] {
  return [
    `${name}: ${what}${size === undefined ? "" : `, ${formatSize(size)}`}${problem ? `; FAILS: ${problem}` : ""}`,
    ...text?.trimEnd().replaceAll("\t", "  ").split(/\r?\n/).map((line) => `  | ${line}`) ?? [],
  ];
}

function columns(rows: readonly (readonly string[])[]): string[] {
  const width = Math.min(48, Math.max(...rows.map(([first]) => first.length)));
  return rows.map(([first, second]) => `${first.padEnd(width)}  ${second}`);
}
