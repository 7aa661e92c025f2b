import api from "./api.js" with { type: "text" };
import dom from "./dom.js" with { type: "text" };
import icon from "./icon.svg" with { type: "text" };
import page from "./index.html" with { type: "text" };
import machine from "./machine.js" with { type: "text" };
import machines from "./machines.js" with { type: "text" };
import main from "./main.js" with { type: "text" };
import overview from "./overview.js" with { type: "text" };
import revisions from "./revisions.js" with { type: "text" };
import style from "./style.css" with { type: "text" };

export interface Asset {
  readonly type: string;
  readonly text: string;
}

const ASSETS: ReadonlyMap<string, Asset> = new Map([
  ["/", { type: "text/html", text: page }],
  ["/style.css", { type: "text/css", text: style }],
  ["/icon.svg", { type: "image/svg+xml", text: icon }],
  ...Object.entries({ api, dom, machine, machines, main, overview, revisions }).map((
    [name, text],
  ): [string, Asset] => [`/${name}.js`, { type: "text/javascript", text }]),
]);

/** The dashboard's files. They hold no data, so anyone may fetch them. */
export function assetAt(path: string): Asset | undefined {
  return ASSETS.get(path);
}
