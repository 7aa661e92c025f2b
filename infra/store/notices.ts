/** Warnings about the files of a state folder. Most arise while it is opened, so they are kept until someone listens. */
export class Notices {
  readonly #unheard: string[] = [];
  #listener: ((message: string) => void) | undefined;

  add(message: string): void {
    if (this.#listener) this.#listener(message);
    else this.#unheard.push(message);
  }

  listen(listener: (message: string) => void): void {
    this.#listener = listener;
    for (const message of this.#unheard.splice(0)) listener(message);
  }
}
