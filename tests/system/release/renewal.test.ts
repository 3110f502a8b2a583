// A released peer skips a renewal: the connection goes on, and ends with the old certificate. Today's side runs in this
// process, so that its first certificate can be brief.
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { acceptChannel } from 'xttps/hono'
import { loadIdentity, loadTrust } from 'xttps/node'
import { until } from '../../support/mocks/world.ts'
import { serveApp, testClient } from '../../support/serve.ts'
import { hasHistory, RELEASES } from './builds.ts'
import { useRelease } from './stage.ts'

const SCHEMES = ['ws', 'xttps']

describe.skipIf(!hasHistory()).each(RELEASES)('commit %s', (commit) => {
  const stage = useRelease(commit)

  /** An identity that is renewed on demand. Its first certificate is made last, since it ends soon. */
  async function holder({ space, run }, name, flags = '') {
    const next = await loadIdentity(space.path(`${name}.id.json`))
    await run('today', `xssl issue ${name} --valid-for 8s --out brief${flags}`)
    let current = await loadIdentity(space.path('brief.id.json'))
    const [endsAt, warnings] = [Date.parse(current.chain[0].valid_to), []]
    let signed = 0
    function sign(data) {
      signed++
      return next.signer.sign(data)
    }
    async function renew() {
      current = { ...next, signer: { publicKey: next.signer.publicKey, sign } }
      await until(() => signed === SCHEMES.length)
      await sleep(200)
    }
    const trust = await loadTrust(space.path('xssl-ca/root.cert.json'))
    const onWarning = ({ code }) => void (code !== 'CERT_EXPIRING' && warnings.push(code))
    return { options: { identity: () => current, trust, onWarning }, renew, endsAt, warnings, signed: () => signed }
  }

  async function endsAsBefore(channels, { renew, endsAt, warnings, signed }) {
    await renew()
    for (const channel of channels) {
      await channel.send('ping')
      expect(await channel.receive()).toBe('PING')
    }
    const ends = await Promise.all(channels.map(({ closed }) => closed))
    expect(ends.map(({ code }) => code)).toEqual(['CERT_EXPIRED', 'CERT_EXPIRED'])
    expect(Date.now()).toBeGreaterThan(endsAt)
    expect([signed(), warnings]).toEqual([SCHEMES.length, []])
  }

  test("a released server skips the renewal of today's client", async () => {
    const staged = await stage('today')
    await staged.serve('today')
    const url = await staged.server('released')
    const alice = await holder(staged, 'alice')
    const client = testClient(alice.options)
    await endsAsBefore(await Promise.all(SCHEMES.map((scheme) => client.channel(`${url(scheme)}/channel`))), alice)
    expect(await (await client.fetch(`${url('xttps')}/hello`)).json()).toEqual({ hello: 'alice' })
  })

  test("a released client skips the renewal of today's server", async () => {
    const staged = await stage('today')
    await staged.serve('today')
    const client = staged.peer('released', 'channels')
    await client.waitFor(/ready/)
    const api = await holder(staged, 'api', ' --ip 127.0.0.1')
    const channels = []
    const { url } = await serveApp(api.options, (app) =>
      app.get('/', (c) => acceptChannel(c, (one) => channels.push(one))),
    )
    staged.space.write('urls.json', JSON.stringify(SCHEMES.map((scheme) => url(scheme, '/'))))
    await until(() => channels.length === SCHEMES.length)
    await endsAsBefore(channels, api)
  })
})
