// The two promises: the peers of each release work with today's in both directions, and what they stored opens whole.
import { randomBytes } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { formatChain, parseChain } from 'xttps/xssl'
import { MessageType } from '../../../xttps/protocol/wire/message.ts'
import { startProvider } from '../../support/oidc.ts'
import { createRoot } from '../../support/pki.ts'
import { startRedis } from '../../support/redis-server.ts'
import { available, freePort } from '../../support/services.ts'
import { workspace } from '../../support/workspaces.ts'
import { type Build, buildRelease, FIRST, hasHistory, RELEASES, today } from './builds.ts'
import { PAIRS, useRelease } from './stage.ts'

const SEEN = {
  first: 'first',
  hello: { hello: 'alice' },
  echoed: true,
  forbidden: 'PEER_FORBIDDEN',
  early: 'enough',
  counts: [1, 2, 3].map((count) => ({ session: count, cookie: count })),
  revoked: 'CERT_REVOKED',
}

describe.skipIf(!hasHistory()).each(RELEASES)('commit %s', (commit) => {
  const stage = useRelease(commit)

  describe.each(PAIRS)('the %s client and the %s server', (clientSide, serverSide) => {
    test.each(['http', 'ws', 'xttps'])('work together over %s://, until a revocation', async (scheme) => {
      const { serve, server, converse } = await stage(clientSide)
      await serve(clientSide)
      const origin = await server(serverSide)
      const channel = scheme === 'http' ? {} : { channel: 'PING' }
      expect(await converse(clientSide, origin(scheme))).toEqual({ ...SEEN, ...channel })
    })
  })

  test.each([
    ['websocket', []],
    ['http', ['--http-only']],
  ])('--carrier auto takes %s at a released server %j', async (carrier, flags) => {
    const { serve, server, start } = await stage('released')
    await serve('released')
    const url = (await server('released', ...flags))('http')
    const line = `xttps fetch -v --carrier auto --identity alice.id.json --trust xssl-ca/root.cert.json -d order ${url}/echo`
    expect(await start('today', line).done).toMatchObject({
      stdout: 'order',
      stderr: expect.stringContaining(`over ${carrier}`),
    })
  })

  describe.skipIf(!available('redis-server'))('one instance of each on one Redis', () => {
    const { HPW, HSK, HSF, EXCHANGE } = MessageType
    const FULL = [HPW, HSK, HSF, EXCHANGE]
    const SHORT = [HPW, HSF]
    // The first release knows no short handshake, so a client that tries one there falls back.
    const posted = (withFirst: number[]) => (commit === FIRST ? withFirst : SHORT)
    test.each([
      ['released', ['released', 'today'], posted(FULL)],
      ['released', ['today', 'released'], posted(FULL)],
      ['today', ['released', 'today'], posted([HPW, HSK, HSF, HSF, EXCHANGE])],
      ['today', ['today', 'released'], posted([HPW, HSF, HSF, EXCHANGE])],
      ['today', ['today', 'released', 'released'], posted([HPW, HSF, HSF, EXCHANGE])],
    ] as const)(
      'share the handshake, the data and the replay window of a %s client: %j',
      async (first, sides, posts) => {
        const redis = await startRedis()
        onTestFinished(() => redis.stop())
        const { serve, server, converse } = await stage(first)
        await serve(first)
        const started = { released: await server('released', redis.url), today: await server('today', redis.url) }
        const origins = sides.map((side) => started[side]('http'))
        expect(await converse(first, ...origins)).toEqual({ ...SEEN, posts, copyRefused: true })
      },
    )
  })

  test.each(PAIRS)('the %s commands enrol and renew at the %s service', async (holder, operator) => {
    const { space, run, json, serve } = await stage(operator)
    await serve(operator)
    space.write('token', await run(operator, 'xssl token web --dns web.example.test --role web'))
    const serials = new Set()
    for (const line of ['enroll --token-file token', 'renew web.id.json', 'renew web.id.json --new-key']) {
      await run(holder, `xssl ${line}`)
      await run(holder, 'xssl verify web.id.json --trust web.trust.json --name web.example.test')
      serials.add(parseChain(space.read('web.cert.json')).chain[0].serial)
    }
    const listed = await json(operator, 'xssl list --subject web')
    expect(listed.map(({ serial }) => serial).sort()).toEqual([...serials].sort())
    expect(serials.size).toBe(3)
  })

  test("today's commands open the authority and the backup that it made, whole", async () => {
    const { space, run, json, serve } = await stage('released')
    const history = ['issue bob', 'revoke bob --reason key-compromise', 'issue Team --usage issuer', 'issue carol']
    for (const line of [...history, 'root rotate', 'issue --usage status', 'issue dave', 'revoke carol']) {
      await run('released', `xssl ${line}`)
    }
    space.write('token', await run('released', 'xssl token erin'))
    await run('released', 'xssl crl export --out released.crl.json')
    await run('released', 'xssl backup acme.backup')
    const records = await json('released', 'xssl list')

    await run('today', 'xssl restore acme.backup --ca restored')
    for (const ca of ['restored', 'xssl-ca']) {
      expect(await json('today', `xssl list --ca ${ca}`)).toMatchObject(records)
      await run('today', `xssl crl merge released.crl.json --ca ${ca}`)
      await run('today', `xssl issue frank --out ${ca}-frank --ca ${ca}`)
      await run('today', `xssl log audit --state ${ca}.audit.json --ca ${ca}`)
    }
    await serve('today')
    await run('today', 'xssl enroll --token-file token')
    await run('today', 'xssl renew alice.id.json')
    for (const side of ['released', 'today'] as const) {
      for (const name of ['alice', 'dave', 'erin', 'xssl-ca-frank']) {
        await run(side, `xssl verify ${name}.id.json --trust xssl-ca/root.cert.json`)
      }
    }
    for (const name of ['bob', 'carol']) {
      const refusal = await space.xssl(`verify ${name}.id.json --trust xssl-ca/root.cert.json`)
      expect(refusal.stderr).toContain('[CERT_REVOKED]')
    }
  })

  test("its service honours an operator's tokens, but not those that today's commands have cancelled", async () => {
    const { run, start, serve, refusal } = await stage('released')
    await serve('released')
    await run('today', 'xssl operator add alice.cert.json --can token --permit-subject svc/*')
    const node = start('today', 'xssl serve --identity api.id.json --port 0')
    const [, url] = await node.waitFor(/Serving .* on (http\S+)/)
    const remote = `--remote ${url} --identity alice.id.json --trust xssl-ca/root.cert.json`
    const token = async (subject: string) => (await run('today', `xssl token ${subject} ${remote}`)).trim()
    const [used, unused] = [await token('svc/a'), await token('svc/b')]
    await run('released', `xssl enroll ${used}`)
    await run('today', 'xssl revoke alice')
    expect(await refusal('released', `xssl enroll ${unused}`)).toContain('[TOKEN_INVALID]')
    expect(await run('today', 'xssl revoke --made-by alice')).toContain('svc/a')
  })

  test("its service and commands go on with an authority that today's have changed, and read their exports", async () => {
    const { space, run, json, serve } = await stage('released')
    await serve('released')
    const changes = [
      'backup old.backup',
      'issue Team --usage issuer',
      'issue bob',
      'configure --list-life 1h',
      'revoke alice',
    ]
    for (const line of [...changes, 'crl export --out whole.crl.json']) await run('today', `xssl ${line}`)
    const refusal = await space.xssl('verify alice.id.json --trust xssl-ca/root.cert.json')
    expect(refusal.stderr).toContain('[CERT_REVOKED]')
    for (const line of ['renew api.id.json', 'issue carol', 'backup new.backup', 'restore old.backup --ca back']) {
      await run('released', `xssl ${line}`)
    }
    await run('released', 'xssl crl export --issuer Acme --out root.crl.json')
    await run(
      'released',
      'xssl verify bob.id.json --trust xssl-ca/root.cert.json --offline --crl whole.crl.json --crl root.crl.json',
    )
    expect(await json('released', 'xssl inspect whole.crl.json')).toMatchObject({ kind: 'revocation-list' })
  })

  test.skipIf(commit === FIRST)("today's full export carries what its commands withdrew, into its backup", async () => {
    const { space, run, json } = await stage('released')
    await run('released', 'xssl root rotate')
    await run('released', 'xssl backup old.backup')
    await run('today', 'xssl bar add lifted')
    await run('today', 'xssl crl export --full --out old.json')
    for (const line of ['bar lift lifted', 'revoke alice', 'root retire --force']) await run('released', `xssl ${line}`)
    await run('today', 'xssl crl merge old.json')
    await run('today', 'xssl crl export --full --out full.json')
    expect(statSync(space.path('full.json')).mode & 0o777).toBe(0o600)

    await run('today', 'xssl restore old.backup --ca back')
    expect(await json('today', 'xssl crl merge full.json --ca back')).toMatchObject({ added: 1 })
    await run('today', 'xssl crl merge old.json --ca back')
    expect(await json('released', 'xssl bar list --ca back')).toMatchObject([{ subject: 'alice' }])
    expect(space.read('back/root.cert.json')).toEqual(space.read('xssl-ca/root.cert.json'))
  })

  test.each([
    ['a password', '--password-file password', '--password-file password'],
    ['a recipient', '--to bob.pub.pem', '--key bob.key.pem'],
  ])("today's command opens a vault that it locked with %s", async (_, lock, unlock) => {
    const { space, run } = await stage('released')
    const notes = randomBytes(200_000)
    space.write('notes', notes)
    space.write('password', 'correct horse battery staple\n')
    await run('released', 'xttps vault keygen bob')
    await run('released', `xttps vault encrypt notes ${lock}`)
    await run('today', `xttps vault decrypt notes.vault ${unlock} --out opened`)
    expect(readFileSync(space.path('opened')).equals(notes)).toBe(true)
  })
})

describe.skipIf(!hasHistory())(`commit ${FIRST}, which knows less than today's`, () => {
  const stage = useRelease(FIRST)

  test('refuses a subject constraint, which it does not know, in a chain, a root or a policy', async () => {
    const space = workspace()
    const released = await buildRelease(FIRST)
    const root = await createRoot()
    for (const constraints of [{ permit: { subjects: ['lab/*'] } }, { exclude: { subjects: ['admin'] } }]) {
      const [team, bound] = [await root.intermediate({ constraints }), await createRoot({ constraints })]
      const policy = { version: 1, roots: [root.root], constraints: { [root.root.identity_hash]: constraints } }
      for (const [issuer, trust] of [
        [team, root.root],
        [bound, bound.root],
        [root, policy],
      ] as const) {
        space.write('ann.cert.json', formatChain(await issuer.issue({ subject: 'lab/ann' })))
        space.write('trust.json', JSON.stringify(trust))
        const verify = (build: Build) =>
          space.spawn(process.execPath, [build.command('xssl'), 'verify', 'ann.cert.json', '--trust', 'trust.json'], {
            input: '',
          }).done
        const [old, current] = [await verify(released), await verify(today)]
        expect([old.code === 0, current.code]).toEqual([false, 0])
        expect(old.stderr).toContain('unknown member "subjects"')
      }
    }
  })

  test('its service does not renew what a provider enrolled, and its commands revoke that and ignore bars', async () => {
    const { space, run, serve } = await stage('released')
    const idp = await startProvider()
    space.write('token', idp.token({ sub: 'pod' }))
    await run('today', `xssl provider add k8s --oidc-issuer ${idp.url} --audience xssl --match sub=* --subject {sub}`)
    await serve('released')
    const url = `http://127.0.0.1:${await freePort()}`
    await space.serve(`--port ${new URL(url).port}`)
    await run('today', `xssl enroll --oidc-token-file token --trust xssl-ca/root.cert.json --url ${url}`)
    await run('released', 'xssl verify pod.id.json --trust xssl-ca/root.cert.json')
    expect((await space.xssl('renew pod.id.json')).stderr).toContain('The authority refused')
    await run('released', 'xssl revoke pod')
    expect((await space.xssl('verify pod.id.json')).stderr).toContain('[CERT_REVOKED]')
    await run('today', 'xssl revoke pod')
    await run('released', 'xssl issue pod --force')
  })
})
