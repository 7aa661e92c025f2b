// cloud-init reads YAML 1.1, where `no` is false and 52:54:00:00:00:01 is a number.
import { Document as YamlDocument, parseDocument, Scalar, visit } from "yaml";
import { rest } from "../../../mod/collections/turns.ts";
import { JobThread } from "../../../mod/threads/job_thread.ts";
import { templateValue } from "./checks.ts";
import type { InstallContext } from "./context.ts";
import type { Document } from "./document.ts";

const HEADER = "#cloud-config";
const STAND_IN = /BootloomValue(\d+)X/g;
// PyYAML refuses these, or reads them as line breaks, unless they are escaped inside double quotes.
const UNREADABLE = /[\x7f-\x9f\u2028\u2029\ufffe\uffff]/g;

/** The YAML library cannot pause, and takes about 10 ms for this many characters. Longer text goes to another thread. */
const SMALL_YAML = 8000;

export const EMPTY_CLOUD_CONFIG = `${HEADER}\n{}\n`;

const thread = new JobThread({ url: import.meta.url, name: "bootloom-yaml", jobs: { yamlText, fillYaml } });

export function yamlText(document: Document): string {
  const yaml = new YamlDocument(document, { version: "1.1", aliasDuplicateObjects: false });
  visit(yaml, {
    Scalar(_key, node) {
      // To PyYAML a bare `=` or `<<` is not a string either.
      const isOdd = typeof node.value === "string" &&
        (/^(=|<<)$/.test(node.value) || node.value.search(UNREADABLE) >= 0);
      if (isOdd) node.type = Scalar.QUOTE_DOUBLE;
    },
  });
  return textOf(yaml);
}

export async function cloudConfig(document: Document): Promise<string> {
  const isLarge = JSON.stringify(document).length > SMALL_YAML;
  return `${HEADER}\n${isLarge ? await thread.run("yamlText", document) : yamlText(document)}`;
}

/**
 * Renders the operator's user data. How a value must be quoted depends on its position in the YAML. So the template is
 * rendered with placeholders and parsed, and then the values replace the placeholders in the parsed strings.
 */
export async function renderUserData(path: string, context: InstallContext): Promise<string> {
  const values: string[] = [];
  const text = await context.renderTemplate(path, (value) => {
    // These keep their YAML type, so that `size: {{ vars.size }}` is a number.
    if (/^(0|[1-9]\d*|true|false)$/.test(value)) return value;
    return `BootloomValue${values.push(restore(value, values)) - 1}X`;
  });
  // cloud-init ignores white space and case in the header. User data may also be a script or a MIME archive.
  if (/^\s*## *template: *jinja\s+#cloud-config/i.test(text)) return restore(text, values, plainValue);
  if (!/^\s*#cloud-config/i.test(text)) return restore(text, values, templateValue);
  if (text.length > SMALL_YAML) return await thread.run("fillYaml", path, text, values);
  const pause = rest();
  if (pause) await pause;
  return fillYaml(path, text, values);
}

function restore(text: string, values: readonly string[], escape = (value: string): string => value): string {
  return text.replace(STAND_IN, (standIn, index) => index in values ? escape(values[index]) : standIn);
}

function fillYaml(path: string, text: string, values: readonly string[]): string {
  // The failsafe schema reads every scalar as text, so a word such as 123e4 reaches cloud-init as it was written.
  const document = parseDocument(text.trimStart(), { version: "1.1", schema: "failsafe", resolveKnownTags: false });
  const [error] = document.errors;
  if (error) throw new Error(`${path} is not valid YAML: ${error.code} at line ${error.linePos?.[0].line} as rendered`);
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value !== "string" || restore(node.value, values) === node.value) return;
      node.value = restore(node.value, values);
      node.type = Scalar.QUOTE_DOUBLE;
    },
  });
  // Any placeholders that remain are in comments.
  return restore(textOf(document), values, templateValue);
}

/**
 * YAML with a Jinja header cannot be parsed until Jinja has run on the machine, so allow only values that never need
 * quoting.
 */
function plainValue(value: string): string {
  if (/^[\w$./][\w$./@+=:%~ -]*$/.test(value) && !/: |[: ]$/.test(value)) return value;
  throw new Error("a value in user data with a Jinja header would need quoting; quote it there, and add `| raw`");
}

function textOf(yaml: YamlDocument): string {
  return yaml.toString({ lineWidth: 0, doubleQuotedAsJSON: true })
    .replace(UNREADABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
