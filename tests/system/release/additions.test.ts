// What the second release added works with today's in both directions.
import { generateKeyPairSync, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { cpSync } from 'node:fs'
import { type AddressInfo, connect, createServer } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { describe, expect, onTestFinished, test } from 'vitest'
import { parseChain } from 'xttps/xssl'
import { startProvider } from '../../support/oidc.ts'
import { available, freePort } from '../../support/services.ts'
import { hasHistory, SECOND } from './builds.ts'
import { PAIRS, useRelease } from './stage.ts'

const TRUST = '--trust xssl-ca/root.cert.json'

describe.skipIf(!hasHistory())(`commit ${SECOND}`, () => {
  const stage = useRelease(SECOND)

  test("the released side's bars hold accounts today, and its rules get today's checks", async () => {
    const { space, run, refusal, serve } = await stage('released')
    const idp = await startProvider()
    const signOn = (claims: object) => {
      space.write('token', idp.token(claims))
      return `xssl enroll --oidc-token-file token ${TRUST} --force`
    }
    space.write('keys.json', JSON.stringify({ keys: [idp.key.jwk] }))
    const google = { iss: 'https://accounts.google.com', email: 'cy@acme.test', email_verified: true }
    const rule = '--audience xssl --jwks keys.json --match email=*@acme.test --subject {email}'
    await run('released', `xssl provider add staff --oidc-issuer ${idp.url} ${rule}`)
    await run('released', `xssl provider add google --oidc-issuer ${google.iss} ${rule}`)
    await serve('released')
    const today = (claims: object) => {
      signOn(claims)
      return refusal('today', 'xssl provider test --oidc-token-file token')
    }
    // Once before today's side has ever opened the database, and once after.
    for (const sub of ['ann', 'bo']) {
      await run('released', signOn({ sub, email: `${sub}@acme.test` }))
      await run('released', `xssl revoke ${sub}@acme.test`)
      expect(await today({ sub, email: 'renamed@acme.test' })).toContain(`has enrolled as "${sub}@acme.test"`)
    }
    await run('released', 'xssl bar lift ann@acme.test')
    signOn({ sub: 'ann', email: 'renamed@acme.test' })
    await run('today', 'xssl provider test --oidc-token-file token')
    expect(await today(google)).toContain('no "hd"')
    expect(await today({ email: 'cy@acme.test', xms_edov: false })).toContain('xms_edov')
  })

  test('retiring a root that the released side rotated warns that policies must name its successor', async () => {
    const { space, run } = await stage('released')
    await run('released', 'xssl root rotate')
    const retire = async () => (await space.ok('root retire --force')).stderr
    expect(await retire()).toContain('A policy with constraints for')
    await run('today', 'xssl root rotate')
    expect(await retire()).not.toContain('A policy with constraints for')
  })

  test('the released side grants no more by a rule with new members, and goes on serving', async () => {
    const { space, run, json, refusal, serve } = await stage('today')
    const [idp, source] = [await startProvider(), await startProvider()]
    const rule = `--oidc-issuer ${idp.url} --audience xssl --match team=ops --subject {sub} --role staff`
    await run('today', `xssl provider add elsewhere ${rule} --jwks-url ${source.url}/keys`)
    await run('today', `xssl provider add mapped ${rule} --role-map team=ops=admin`)
    await serve('released')
    const enroll = `xssl enroll --oidc-token-file token ${TRUST} --out pod --force`
    for (const signer of [source, idp]) {
      space.write('token', signer.token({ iss: idp.url }))
      expect(await refusal('today', `${enroll} --provider elsewhere`)).toContain('not known to have')
    }
    expect(idp.requests).toEqual([])
    expect(await json('today', enroll)).toMatchObject({ roles: ['staff'] })
    expect(await json('released', 'xssl provider list')).toHaveLength(2)
    await run('released', `xssl verify pod.id.json ${TRUST}`)
  })

  describe.each(PAIRS)('what the %s side begins, the %s side goes on with', (one, other) => {
    test('providers, sign-on, enrolments and bars, in a shared database and in a backup', async () => {
      const { space, run, json, refusal, serve } = await stage(one)
      const idp = await startProvider()
      const signOn = (sub: string) => {
        space.write('token', idp.token({ sub }))
        return `xssl enroll --oidc-token-file token ${TRUST} --force`
      }
      const rule = `--oidc-issuer ${idp.url} --audience xssl --match team=ops --subject {sub} --role {team}`
      await run(one, `xssl provider add k8s ${rule}`)
      await run(one, 'xssl bar add mallory')
      const service = await serve(one)
      await run(other, signOn('pod'))
      await run(one, signOn('job'))
      await run(one, 'xssl backup acme.backup')
      await run(other, 'xssl restore acme.backup --ca restored')
      for (const line of ['xssl provider list', 'xssl bar list', 'xssl list']) {
        const written = await json(one, line)
        expect(written).not.toEqual([])
        for (const ca of ['xssl-ca', 'restored']) expect(await json(other, `${line} --ca ${ca}`)).toMatchObject(written)
      }

      await run(other, 'xssl revoke job')
      expect(await refusal(other, signOn('job'))).toContain('barred')
      await service.stop()
      await serve(other)
      expect(await refusal(one, signOn('mallory'))).toContain('barred')
      expect(await refusal(one, 'xssl renew pod.id.json')).toContain('The authority refused')
      await run(other, 'xssl bar lift mallory')
      await run(one, signOn('mallory'))
      for (const ca of ['xssl-ca', 'restored']) {
        await run(other, `xssl verify pod.id.json --ca ${ca}`)
        await run(other, `xssl revoke --provider k8s --ca ${ca}`)
        expect(await refusal(one, `xssl verify pod.id.json --ca ${ca}`)).toContain('[CERT_REVOKED]')
      }
    })

    test('settings: the life of lists, a new URL and a successor', async () => {
      const { space, run, serve } = await stage(one)
      const url = `http://127.0.0.1:${await freePort()}`
      await run(one, `xssl configure --list-life 10m --url ${url}`)
      for (const line of ['issue Old --usage issuer', 'issue bob', 'issue New --usage issuer'])
        await run(one, `xssl ${line}`)
      await run(one, 'xssl configure --issuer New --replaces Old')
      await serve(other)
      await run(one, 'xssl renew bob.id.json')
      expect(parseChain(space.read('bob.cert.json')).chain[1].subject).toBe('New')
      expect(space.read('bob.cert.json')).toContain(url)
      await run(other, 'xssl crl export --out list.json')
      const list = JSON.parse(space.read('list.json'))
      expect(Date.parse(list.next_update) - Date.parse(list.this_update)).toBe(600_000)
    })

    test("a token's checksum", async () => {
      const { space, run, refusal, serve } = await stage(one)
      await serve(other)
      const token = (await run(one, 'xssl token web')).trim()
      const at = 'xssl1.'.length
      space.write('token', `${token.slice(0, at)}${token[at] === 'A' ? 'B' : 'A'}${token.slice(at + 1)}`)
      expect(await refusal(other, 'xssl enroll --token-file token')).toContain('incomplete or altered')
      space.write('token', token)
      await run(other, 'xssl enroll --token-file token')
    })

    test('a revocation state file, which outranks an older list', async () => {
      const { space, run, start, refusal, server } = await stage(one)
      cpSync(space.path('xssl-ca'), space.path('earlier'), { recursive: true })
      await run(one, 'xssl revoke api')
      await run(one, 'xssl crl export --out later.crl.json')
      // This service knows nothing of the revocation.
      await start(one, 'xssl serve --ca earlier').waitFor(/Serving .* on http/)
      const fetch = `xttps fetch ${(await server(one))('http')}/hello --identity alice.id.json ${TRUST}`
      const remembering = `${fetch} --revocation-state known.json`
      expect(await refusal(one, `${remembering} --crl later.crl.json`)).toContain('[CERT_REVOKED]')
      expect(await run(other, fetch)).toContain('alice')
      for (const side of [other, one]) expect(await refusal(side, remembering)).toContain('[CERT_REVOKED]')
    })

    test.skipIf(!available('openssl'))('a signer file, and the issuer whose key it stands for', async () => {
      const { space, run, refusal } = await stage(one)
      const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
      space.write('key.pem', privateKey.export({ format: 'pem', type: 'pkcs8' }))
      space.write('key.pub', publicKey.export({ format: 'pem', type: 'spki' }))
      const command = 'openssl pkeyutl -sign -inkey key.pem'.split(' ')
      space.write('signer.json', JSON.stringify({ version: 1, public_key: 'key.pub', command, input: 'sha256' }))
      await run(one, 'xssl issue Hardware --usage issuer --new-signer signer.json')
      await refusal(other, 'xssl issue bob')
      await run(other, 'xssl issue bob --signer signer.json')
      await run(one, 'xssl verify bob.id.json')
      expect(parseChain(space.read('bob.cert.json')).chain[1].subject).toBe('Hardware')
    })

    test.each(['websocket', 'tcp'])(
      "the gateway pair's raw connections over %s, until a revocation",
      async (carrier) => {
        const { run, start, serve } = await stage(one)
        await serve(one)
        const echo = createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => undefined).pipe(socket))
        await once(echo.listen(0, '127.0.0.1'), 'listening')
        onTestFinished(() => void echo.close())
        const listening = async (side: typeof one, line: string) =>
          JSON.parse((await start(side, `${line} ${TRUST} --port 0 --json`).waitFor(/.*"listening".*\n/))[0])
        const upstream = `tcp://127.0.0.1:${(echo.address() as AddressInfo).port}`
        const gateway = await listening(
          other,
          `xttps serve --upstream ${upstream} --identity api.id.json --host 127.0.0.1 --tcp-port 0`,
        )
        const proxy = await listening(one, `xttps proxy ${gateway[carrier]} --tcp --identity alice.id.json`)
        const dial = () => connect({ host: '127.0.0.1', port: Number(new URL(proxy.url).port), allowHalfOpen: true })

        const sent = randomBytes(3_000_000)
        expect((await buffer(dial().end(sent))).equals(sent)).toBe(true)
        const held = dial()
        held.write('ping')
        await once(held, 'data')
        const reset = once(held, 'error')
        await run(one, 'xssl revoke alice')
        expect(await reset).toMatchObject([{ code: 'ECONNRESET' }])
      },
    )
  })
})
