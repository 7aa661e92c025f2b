/** Child elements by name. A list repeats the element; a key may carry attributes after the name. */
export interface Elements {
  readonly [tag: string]: Value | readonly Value[];
}
type Value = Elements | string | number | boolean | undefined;

/** Escapes text or an attribute value. The result is ASCII, so that no reader can mistake the encoding. */
export function escapeXml(text: string): string {
  // deno-lint-ignore no-control-regex
  if (/[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff\p{Cs}]/u.test(text)) {
    throw new Error("XML cannot hold a control character");
  }
  const named: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&apos;" };
  return text.replace(/[&<>"']|[^ -~]/gu, (char) => named[char] ?? `&#${char.codePointAt(0)};`);
}

/** Indented lines. Elements that are undefined, or have no children left, are left out. */
export function xmlLines(elements: Elements, indent = ""): string[] {
  return Object.entries(elements).flatMap(([tag, values]) =>
    ([values].flat() as Value[]).flatMap((value) => {
      if (value === undefined) return [];
      const close = `</${tag.split(" ")[0]}>`;
      if (typeof value !== "object") return [`${indent}<${tag}>${escapeXml(String(value))}${close}`];
      const children = xmlLines(value, `${indent}  `);
      return children.length ? [`${indent}<${tag}>`, ...children, indent + close] : [];
    })
  );
}
