import { XttpsError } from '../../../crypto-core/error.ts'
import { messageOf } from '../../../xssl/runtime/errors.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import type { Backend, Kept } from '../sealed/backend.ts'
import type { Call } from './session-object.ts'
import { sparingly } from './touches.ts'

/** What the store uses of a `DurableObjectNamespace`. */
export interface ObjectNamespace<Id = unknown> {
  idFromName(name: string): Id
  get(id: Id): { fetch(url: string, init: { method: string; body: string }): Promise<{ json(): Promise<unknown> }> }
}

/** The layout of the tables and calls. Another layout gets other objects. */
const FORMAT = 1
/** A stub needs a URL, and never looks it up. */
const OBJECT_URL = 'https://sessions.invalid/'

/** Sessions spread over `shards` objects. Handshakes have one object, and the register another. */
export function objectBackend(
  namespace: ObjectNamespace,
  { prefix, timeout, shards }: { prefix: string; timeout: number; shards: number },
): Backend {
  async function send(object: string, call: Call): Promise<unknown> {
    // A stub belongs to the request that made it, and stays broken after a fault, so none is kept.
    const stub = namespace.get(namespace.idFromName(`${prefix}:${FORMAT}:${object}`))
    const response = await stub.fetch(OBJECT_URL, { method: 'POST', body: JSON.stringify(call) })
    return ((await response.json()) as { result: unknown }).result
  }

  /** A call that fails is never repeated: it may have run. */
  async function ask<Result>(object: string, ...call: Call): Promise<Result> {
    try {
      return (await within(timeout, 'The call', send(object, call))) as Result
    } catch (cause) {
      const detail = messageOf(cause)
      throw new XttpsError('STORE_UNAVAILABLE', `The Durable Object failed: ${detail}`, { cause })
    }
  }

  const shardOf = (name: string): string => `sessions:${Number.parseInt(name.slice(0, 8), 16) % shards}`

  async function peek(names: readonly string[]): Promise<(Kept | undefined)[]> {
    const found = new Map<string, Kept | undefined>()
    const askShard = async (shard: string): Promise<void> => {
      const own = names.filter((name) => shardOf(name) === shard)
      const kept = await ask<(Kept | null)[]>(shard, 'peek', own)
      for (const [index, name] of own.entries()) found.set(name, kept[index] ?? undefined)
    }
    await Promise.all([...new Set(names.map(shardOf))].map(askShard))
    return names.map((name) => found.get(name))
  }

  return {
    spend: (...values) => ask('handshakes', 'spend', ...values),
    putPending: (...values) => ask('handshakes', 'putPending', ...values),
    getPending: (name) => ask('handshakes', 'getPending', name),
    takePending: (name) => ask('handshakes', 'takePending', name),
    create: (name, ...values) => ask(shardOf(name), 'create', name, ...values),
    peek,
    admit: (name, number) => ask(shardOf(name), 'admit', name, number),
    // An object of an earlier release answers with a boolean.
    touch: sparingly(async (name) => Number(await ask(shardOf(name), 'touch', name))),
    setData: (name, change) => ask(shardOf(name), 'setData', name, change),
    remove: (name) => ask(shardOf(name), 'remove', name),
    enrol: (name, enrolment) => ask('register', 'enrol', name, enrolment),
    settle: (findings) => ask('register', 'settle', findings),
    page: (cursor) => ask('register', 'page', cursor),
  }
}
