import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { buildProgram } from "../cli/mod.ts";

const TOP = join(import.meta.dirname, "..");
const PAGES = ["README.md", ...readdirSync(join(TOP, "docs")).filter((n) => n.endsWith(".md")).map((n) => `docs/${n}`)];

const read = (page) => readFileSync(join(TOP, page), "utf8");
const prose = (page) => read(page).replace(/```[^]*?```/g, "");
const found = (text, pattern) => [...text.matchAll(pattern)].map(([, inside]) => inside);
const linksOf = (page) => found(prose(page), /\]\(([^)]+)\)/g).filter((link) => !URL.canParse(link));
const anchorsOf = (page) =>
  found(prose(page), /^#+ (.*)/gm).map((title) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));

Deno.test("every link in the manual leads to a file and a heading that exist", () => {
  const links = PAGES.flatMap((page) => linksOf(page).map((link) => [page, link]));
  const broken = links.filter(([page, link]) => {
    const [file, anchor] = link.split("#");
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(TOP, target)) || anchor && !anchorsOf(target).includes(anchor);
  });
  assert.ok(links.length > 50);
  assert.deepEqual(broken, []);
});

Deno.test("the README leads to every page", () => {
  assert.deepEqual(PAGES.slice(1).filter((page) => !linksOf("README.md").includes(page)), []);
});

Deno.test("every command that the manual shows exists, with each of its options", () => {
  const lines = PAGES.flatMap((page) => {
    const typed = found(read(page), /```sh\n([^]*?)```/g).join("").replaceAll("\\\n", "");
    return [
      ...found(typed, /^(?:sudo (?:-u \w+ )?)?(?:bootloom|scripts\/run) ([^#>\n]+)/gm),
      ...found(prose(page), /`(?:sudo )?bootloom ([^`]+)`/g),
    ];
  });
  const program = buildProgram();
  const wrong = lines.filter((line) => {
    const words = line.trim().split(/\s+/);
    if (words[0] === "ARGS") return false;
    let command = program;
    while (command?.commands.length) {
      const name = words.shift();
      command = command.commands.find((each) => each.name() === name);
    }
    const flags = command?.options.flatMap(({ long, short }) => [long, short]);
    return !command || words.some((word) => word.startsWith("-") && !flags.includes(word));
  });
  assert.ok(lines.length > 50);
  assert.deepEqual(wrong, []);
});

Deno.test("every source file and folder that the manual names exists", () => {
  const paths = PAGES.flatMap((page) => found(prose(page), /`((?:boot|cli|infra|mod|tests)\/[\w/]*(?:\/|\.ts))`/g));
  assert.ok(paths.length > 50);
  assert.deepEqual(paths.filter((path) => !existsSync(join(TOP, path))), []);
});
