// cloud-init reads YAML 1.1, where `no` is false and 52:54:00:00:00:01 is a number.
import { Document as YamlDocument, parseDocument, Scalar, visit } from "yaml";
import { templateValue } from "./checks.ts";
import type { InstallContext } from "./context.ts";
import type { Document } from "./document.ts";

const HEADER = "#cloud-config";
const STAND_IN = /BootloomValue(\d+)X/g;
// PyYAML refuses these, or reads them as line breaks, unless they are escaped inside double quotes.
const UNREADABLE = /[\x7f-\x9f\u2028\u2029\ufffe\uffff]/g;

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

export function cloudConfig(document: Document): string {
  return `${HEADER}\n${yamlText(document)}`;
}

/**
 * Renders the operator's user data. How a value must be quoted depends on its position in the YAML. So the template is
 * rendered with placeholders and parsed, and then the values replace the placeholders in the parsed strings.
 */
export function renderUserData(path: string, context: InstallContext): string {
  const values: string[] = [];
  const restore = (text: string, escape = (value: string): string => value): string =>
    text.replace(STAND_IN, (standIn, index) => index in values ? escape(values[index]) : standIn);
  const text = context.renderTemplate(path, (value) => {
    // These keep their YAML type, so that `size: {{ vars.size }}` is a number.
    if (/^(0|[1-9]\d*|true|false)$/.test(value)) return value;
    return `BootloomValue${values.push(restore(value)) - 1}X`;
  });
  // cloud-init ignores white space and case in the header. User data may also be a script or a MIME archive.
  if (/^\s*## *template: *jinja\s+#cloud-config/i.test(text)) return restore(text, plainValue);
  if (!/^\s*#cloud-config/i.test(text)) return restore(text, templateValue);

  // The failsafe schema reads every scalar as text, so a word such as 123e4 reaches cloud-init as it was written.
  const document = parseDocument(text.trimStart(), { version: "1.1", schema: "failsafe", resolveKnownTags: false });
  const [error] = document.errors;
  if (error) throw new Error(`${path} is not valid YAML: ${error.code} at line ${error.linePos?.[0].line} as rendered`);
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value !== "string" || restore(node.value) === node.value) return;
      node.value = restore(node.value);
      node.type = Scalar.QUOTE_DOUBLE;
    },
  });
  // Any placeholders that remain are in comments.
  return restore(textOf(document), templateValue);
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
