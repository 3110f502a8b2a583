// What cannot be read must not pass for a rule that everybody meets.
import { runInNewContext } from 'node:vm'
import { Hono } from 'hono'
import { expect, test } from 'vitest'
import { createClient } from 'xttps'
import { requirePeer, xttps } from 'xttps/hono'
import { asPeer } from 'xttps/testing'
import { api, startServer, trust } from '../../support/endpoints.ts'

const INVALID = expect.objectContaining({ code: 'INVALID_ARGUMENT' })

class Getter {
  get role() {
    return 'admin'
  }
}

async function statuses(...rule) {
  const app = new Hono().get('/', requirePeer(...rule), (c) => c.text('in'))
  const status = async (roles) => (await app.request('/', {}, asPeer({ subject: 'ann', roles }))).status
  return [await status([]), await status(['admin'])]
}

test('requirePeer throws for what is no rule, and for a second one', () => {
  const collections = [[], [{ role: 'admin' }], new Map([['role', 'admin']]), new Set()]
  const others = [undefined, null, '', 'admin', true, Promise.resolve({}), /admin/, new Date(0)]
  for (const rule of [
    ...collections,
    ...others,
    Object.create({ roles: 'admin' }),
    Object.create({ role: 'admin', subjects: 'ann' }),
  ]) {
    expect(() => requirePeer(rule)).toThrow(INVALID)
  }
  expect(() => requirePeer({}, { role: 'admin' })).toThrow(INVALID)
})

test('a member counts however the rule holds it', async () => {
  const hidden = Object.defineProperty({}, 'role', { value: 'admin' })
  for (const rule of [new Getter(), Object.create({ role: 'admin' }), hidden]) {
    expect(await statuses(rule)).toEqual([403, 200])
  }
})

test("options may be an instance of the user's class, whose hooks keep their `this`", async () => {
  class Options {
    identity = api
    trust = trust
    #steps = []
    get [Symbol.toStringTag]() {
      return `Options after ${this.#steps.length} steps`
    }
    onHandshakeStep(step) {
      this.#steps.push(step)
    }
  }
  const options = new Options()
  const client = createClient(options)
  await client.connect((await startServer(() => {})).url('http'))
  await client.close()
  expect(String(options)).toMatch(/after [1-9]/)
})

test('no argument and an empty rule admit every peer', async () => {
  for (const rule of [[], [{}], [Object.create(null)], [runInNewContext('({})')]]) {
    expect(await statuses(...rule)).toEqual([200, 200])
  }
})

test.each(['revocation', 'limits', 'pow', 'origins', 'cors', 'clientAuth', 'plain'])(
  '%s is no promise or Map',
  (name) => {
    for (const value of [Promise.resolve({}), new Map()]) {
      expect(() => xttps({ app: new Hono(), identity: api, trust, [name]: value })).toThrow(INVALID)
    }
  },
)
