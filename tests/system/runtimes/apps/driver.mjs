// The client of the smoke suite, the same on every runtime. A test steers it with JSON, one step at a time.
import { createClient } from 'xttps'
import { parseIdentity, parseTrust } from 'xttps/xssl'

const clients = new Map()

const steps = {
  async open({ name, identity, trust, carrier }) {
    const limits = { handshakeTimeout: 50_000 }
    const revocation = { timeout: 50_000 }
    const parsed = await parseIdentity(identity)
    // As slow as a provider that reads from a store of secrets.
    const provider = () => new Promise((resolve) => setTimeout(resolve, 20, parsed))
    clients.set(name, createClient({ identity: provider, trust: parseTrust(trust), limits, revocation, carrier }))
  },

  close: ({ name }) => clients.get(name).close(),

  text: async ({ name, url, method }) => (await clients.get(name).fetch(url, { method })).text(),

  /** Starts a request, and does not wait for it. */
  abandon: ({ name, url }) => void clients.get(name).fetch(url),

  /** Sends every byte value, over and over, and says how many bytes came back unchanged. */
  async echo({ name, url, length }) {
    const body = Uint8Array.from({ length }, (_, index) => index)
    const echoed = new Uint8Array(await (await clients.get(name).fetch(url, { method: 'POST', body })).arrayBuffer())
    return { length: echoed.length, intact: echoed.filter((byte, index) => byte === body[index]).length }
  },

  /** Reads a stream up to some text. Then it leaves, or calls `trigger` and reads on. */
  async read({ name, url, until, trigger }) {
    const reader = (await clients.get(name).fetch(url)).body.getReader()
    let text = ''
    while (!text.includes(until)) {
      const { done, value } = await reader.read()
      if (done) return text
      text += new TextDecoder().decode(value)
    }
    if (trigger) {
      await (await fetch(trigger, { mode: 'no-cors' })).text()
      while (!(await reader.read()).done);
    }
    await reader.cancel()
    return text
  },
}

export async function drive({ step, ...input }) {
  try {
    return { value: await steps[step](input) }
  } catch (error) {
    return { code: error.code, side: error.side, message: error.stack }
  }
}
