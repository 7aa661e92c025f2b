import { isScalar, parseDocument, visit } from "yaml";
import { MAX_DEPTH } from "./plain.ts";
import { SyntaxFault } from "./syntax_fault.ts";

/** Reads YAML 1.2 with merge keys. */
export function parseYaml(text: string): unknown {
  // The parser would spend seconds on such a file before it ran out of stack.
  const deep = /(?:[[{] ?|- ){200}/.exec(text);
  if (deep) throw new SyntaxFault(`the file nests more than ${MAX_DEPTH} deep`, text, deep.index);
  // The library's check for repeated keys takes quadratic time, so they are checked below.
  const document = parseDocument(text, { merge: true, uniqueKeys: false, prettyErrors: false, stringKeys: false });
  const [problem] = [...document.errors, ...document.warnings];
  if (problem) throw new SyntaxFault(problem.message, text, problem.pos[0]);
  visit(document, {
    Map(_, map) {
      const seen = new Set<string>();
      for (const { key } of map.items) {
        if (!isScalar(key)) {
          throw new SyntaxFault('a key must be plain text; quote a value that starts with "{{"', text, map.range![0]);
        }
        if (typeof key.value === "symbol") continue;
        // A host named 007 keeps its zeros.
        const name = key.value = typeof key.value === "string" ? key.value : key.source!;
        if (seen.has(name)) {
          throw new SyntaxFault(`the key ${JSON.stringify(name)} is given twice`, text, key.range![0]);
        }
        seen.add(name);
      }
    },
  });
  return document.toJS({ maxAliasCount: 1_000_000 });
}
