import { scopesToRequests } from './request-scope.ts'

/** Work of which one run at a time is enough: whoever asks meanwhile shares its outcome. */
export class SingleFlight<T> {
  #running: Promise<T> | undefined

  get running(): Promise<T> | undefined {
    return this.#running
  }

  run(work: () => Promise<T>): Promise<T> {
    if (this.#running) return this.#running
    const running = work().finally(() => {
      this.#running = undefined
    })
    // On workerd a promise dies with the request that made it, so no other request may wait for it.
    if (!scopesToRequests()) this.#running = running
    return running
  }
}
