import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { type Backend, type Field, type Kept, PAGE } from '../sealed/backend.ts'
import type { Connection, Reply } from './connection.ts'
import { Unfit } from './epoch.ts'

/** The layout of keys and fields. Another layout gets other keys. */
const FORMAT = 1

function keptFrom(reply: Reply): Kept | undefined {
  if (typeof reply === 'string') return undefined
  const [sealed = '', idleFor, timeLeft] = reply
  return { sealed, idleFor: Number(idleFor), timeLeft: Number(timeLeft) }
}

function fieldFrom(text: string): Omit<Field, 'size'> {
  const [name = '', _size, sealed = ''] = text.split(':')
  return { name, sealed }
}

/** Sessions spread over all slots of a cluster. Keys that one script uses together share a slot through their braces. */
export function redisBackend(redis: Connection, prefix: string): Backend & { ready: Promise<void> } {
  const base = `${prefix}:${FORMAT}`
  const spent = [`${base}:spent`]
  const pending = ['states', 'order'].map((part) => `${base}:{${prefix}:pending}:${part}`)
  const register = ['due', 'owners', 'entries'].map((part) => `${base}:{${prefix}:register}:${part}`)
  const session = (name: string): string[] => [`${base}:session:${name}`]

  // Challenges from before an epoch's first script are refused. This spares the first client from starting again.
  const ready = redis.run('beginEpoch', spent).then(ignore, (error) => {
    if (error instanceof Unfit) throw error
  })

  return {
    ready,
    spend: (...values) => redis.run('spend', spent, ...values) as ReturnType<Backend['spend']>,
    async putPending(name, sealed, lifetime, limit) {
      await redis.run('putPending', pending, name, sealed, lifetime, limit)
    },
    getPending: async (name) => (await redis.run('getPending', pending, name))[0],
    takePending: async (name) => (await redis.run('takePending', pending, name)) === 'ok',

    async create(name, sealed, idle) {
      if ((await redis.run('draft', session(name), sealed, idle)) === 'exists') return false
      const outcome = await redis.run('open', session(name), sealed)
      // It may have been open for a moment, and `false` would tell the client that its early request cannot have run.
      if (outcome === 'unknown')
        throw new XttpsError('STORE_UNAVAILABLE', 'Redis lost a session as it was being stored.')
      return outcome === 'ok'
    },
    peek: (names) => Promise.all(names.map((name) => redis.run('peek', session(name)).then(keptFrom))),
    async admit(name, number) {
      const reply = await redis.run('admit', session(name), number)
      if (Array.isArray(reply)) return reply.map(fieldFrom)
      return reply === 'replayed' ? reply : 'unknown'
    },
    touch: async (name) => (await redis.run('touch', session(name))) === 'ok',
    setData(name, { drop, field, limit }) {
      const added = field ? [field.name, field.size, field.sealed] : ['', 0, '']
      return redis.run('setData', session(name), limit, ...added, ...new Set(drop)) as ReturnType<Backend['setData']>
    },
    remove: async (name) => (await redis.run('remove', session(name))) === 'ok',

    async enrol(name, { owner, review, idleTimeout, ownerLimit, limit }) {
      const [outcome, ...names] = await redis.run(
        'enrol',
        register,
        name,
        owner,
        review,
        idleTimeout,
        ownerLimit,
        limit,
      )
      return outcome === 'overdue' ? { overdue: names } : { accepted: outcome === 'accepted', displaced: names[0] }
    },
    async settle(findings) {
      await redis.run('settle', register, ...findings.flat())
    },
    async page(cursor) {
      const entries = [...(await redis.run('page', register, cursor ?? ''))]
      return { names: entries.map((entry) => entry.slice(entry.lastIndexOf(':') + 1)), next: entries[PAGE - 1] }
    },
  }
}
