import { type Liquid, Parser, type Template, Tokenizer, type TopLevelToken, TypeGuards } from "liquidjs";
import type { Steps } from "../../infra/pace.ts";

/** `liquid.parse`, in small steps. */
export function* parseInSteps(liquid: Liquid, text: string): Steps<Template[]> {
  const tokens = yield* tokensOf(liquid, text);
  const parser = new Parser(liquid);
  const parse = parser.parseToken.bind(parser);
  // A tag such as `if` parses its whole body in one go, so the outputs, which are most of that work, are parsed first.
  const outputs = new Map<TopLevelToken, ReturnType<typeof parse>>();
  try {
    for (const token of tokens) {
      if (TypeGuards.isOutputToken(token)) outputs.set(token, parse(token, []));
      yield;
    }
  } catch {
    // The fault is met again below, in its proper order, unless it is inside a comment.
  }
  parser.parseToken = (token, rest) => outputs.get(token) ?? parse(token, rest);
  // Liquid takes tokens with `shift`, which copies the whole of a long list each time: over a minute for 1 MiB.
  tokens.reverse().shift = tokens.pop;
  const parsed: Template[] = [];
  for (let token; (token = tokens.shift()); yield) parsed.push(parser.parseToken(token, tokens));
  return parsed;
}

function* tokensOf({ options }: Liquid, text: string): Steps<TopLevelToken[]> {
  const tokenizer = new Tokenizer(text, options.operators);
  const tokens: TopLevelToken[] = [];
  for (; !tokenizer.end(); yield) tokens.push(tokenizer.readTopLevelToken(options));
  // Only `readTopLevelTokens` trims the white space around `{%-` and `-%}`, so it is given the tokens to read again.
  tokenizer.p = 0;
  tokenizer.N = tokens.length;
  tokenizer.readTopLevelToken = () => tokens[tokenizer.p++];
  return tokenizer.readTopLevelTokens(options);
}
