// Trust files that nobody copies. One follows after every step, and one sleeps until a step wakes it.
import { readFileSync, writeFileSync } from 'node:fs'
import { TrustFollower } from '../../../../xssl/files/trust-follower.ts'
import { demand } from './fault.ts'
import type { World } from './world.ts'

export class Followers {
  /** The operator was told that followers will not hear of the last retirement. */
  isUnannounced = false
  readonly #world: World
  #paths = { prompt: '', sleeper: '' }
  #first = ''

  constructor(world: World) {
    this.#world = world
  }

  /** Hands out the trust file, at the start and wherever the authority says that followers need it. */
  async start() {
    this.#first = JSON.stringify(await this.#world.ca.roots())
    this.#paths = { prompt: this.#world.newPath(), sleeper: this.#world.newPath() }
    for (const path of Object.values(this.#paths)) writeFileSync(path, this.#first)
  }

  check() {
    return this.#follow('prompt')
  }

  wake() {
    return this.#follow('sleeper')
  }

  /** An old copy comes back. The check after the step shows whether a retired root did too. */
  async revert() {
    writeFileSync(this.#paths.prompt, this.#first)
  }

  async afterRestore(warnings: string[]) {
    if (/by hand/.test(warnings.join())) await this.start()
  }

  /** Each time is a new process, so all that it knows is on disk. */
  async #follow(name: 'prompt' | 'sleeper') {
    const { ca, model, url, fetch } = this.#world
    const canAnnounce = this.isUnannounced && !model.roots.at(-1).away
    if (canAnnounce) await ca.announceRoots()
    if (canAnnounce) this.isUnannounced = false
    const path = this.#paths[name]
    const { problems } = await new TrustFollower(path, { url, fetch }).catchUp()
    demand(problems.length === 0, `the ${name} follower has a problem`, problems.join())
    const held = JSON.parse(readFileSync(path, 'utf8')).map(({ identity_hash }) => identity_hash)
    const current = model.roots.map(({ hash }) => hash)
    for (const hash of current) demand(held.includes(hash), `the ${name} follower lacks a root`, hash)
    if (this.isUnannounced) return
    for (const hash of held) demand(current.includes(hash), `the ${name} follower trusts a former root`, hash)
  }
}
