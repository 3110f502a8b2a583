import { mkdirSync, rmSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { startProvider } from '../../support/oidc.ts'
import { PATIENCE } from '../../support/process.ts'
import { authorityWorkspace, expectRefusal, SAVED_AS } from '../../support/workspaces.ts'

const ENROLL = 'enroll --oidc-token-file token --trust xssl-ca/root.cert.json'

test('an operator adds a provider to a running service, and a job enrols until it is barred', async () => {
  const [space, idp] = [await authorityWorkspace(), await startProvider()]
  const service = await space.serve()
  const token = idp.token({ repository: 'acme/app' })
  space.write('token', token)
  const add = `provider add ci --oidc-issuer ${idp.url} --audience xssl --subject ci/{repository} --role deploy`
  expectRefusal(await space.xssl(add), 'every user', 2)
  await space.ok(`${add} --match repository=acme/* --match repository=other/*`)
  expect((await space.ok('provider list')).stdout).toContain('repository = acme/* or other/*')
  expect((await space.ok('provider test --oidc-token-file token')).stdout).toMatch(/Admitted by ci\n.*ci\/acme\/app/)

  expect(await space.json(`${ENROLL} --url ${space.url}`)).toMatchObject({ subject: 'ci/acme/app', roles: ['deploy'] })
  expect(space.mode('ci_acme_app.id.json')).toBe(0o600)
  await space.ok('verify ci_acme_app.id.json --trust xssl-ca/root.cert.json')
  expectRefusal(await space.xssl('renew ci_acme_app.id.json'), 'fresh token')
  for (const save of Object.values(SAVED_AS)) {
    space.write('token', save(`${token}\n`))
    await space.ok(ENROLL)
  }
  await space.ok('issue ci/acme/app --out lasting')
  expectRefusal(await space.xssl(`${ENROLL} --out lasting`), 'ALREADY_EXISTS')
  expectRefusal(await space.xssl('enroll --oidc-token-file token'), '--trust', 2)
  expectRefusal(await space.xssl('enroll --watch'), '--oidc-token-file', 2)

  expect((await space.ok('revoke ci/acme/app')).stdout).toContain('Barred ci/acme/app')
  expectRefusal(await space.xssl(ENROLL), 'is barred')
  expectRefusal(await space.xssl('provider test ci --oidc-token-file token'), 'is barred')
  expect(await space.json('bar list')).toMatchObject([{ subject: 'ci/acme/app' }])
  await space.ok('bar lift ci/acme/app')
  await space.ok(ENROLL)
  await space.ok('provider remove ci')
  expect((await space.json('revoke --provider ci')).revoked).toHaveLength(1)
  expectRefusal(await space.xssl(ENROLL), 'no provider')
  expect(JSON.stringify(await service.stop())).not.toContain(token.split('.')[2])
}, 180_000)

test('--role-map takes claims and values with separators in them, and forgives stray spaces', async () => {
  const [space, idp] = [await authorityWorkspace(), await startProvider()]
  const add = `provider add sso --oidc-issuer ${idp.url} --audience xssl --match sub=* --subject {sub}`.split(' ')
  const mapping = (...triples: string[]) => [...add, ...triples.flatMap((triple) => ['--role-map', triple])]
  for (const triple of ['groups=ops', 'groups= =admin', 'groups=ops=', 'groups=ops=a,']) {
    expectRefusal(await space.xssl(mapping(triple)), 'CLAIM=VALUE=ROLE', 2)
  }
  await space.ok(
    mapping('a:groups=CN=Ops Team,DC=acme=db:read', 'team = ops = deploy, page', 'team=ops=audit', 'team=x=admin'),
  )
  expect((await space.ok('provider list')).stdout).toContain('team = ops gives deploy, page')
  space.write('token', idp.token({ 'a:groups': ['CN=Ops Team,DC=acme', 'admin'] }))
  const [{ profile }] = await space.json('provider test --oidc-token-file token')
  expect(profile.roles.sort()).toEqual(['audit', 'db:read', 'deploy', 'page'])
})

test('a watch reads the token anew for each certificate, and outlasts a bad one', async () => {
  const [space, idp] = [await authorityWorkspace(), await startProvider()]
  space.write('keys.json', SAVED_AS['UTF-16LE with a BOM and CRLF'](JSON.stringify({ keys: [idp.key.jwk] })))
  const rule = '--audience xssl --match sub=* --subject {sub} --meta team={team} --valid-for 5s --jwks keys.json'
  await space.ok(`provider add pods --oidc-issuer ${idp.url} ${rule}`)
  await space.serve()
  space.write('token', idp.token())
  const watch = space.start('xssl', `${ENROLL} --watch --json`)
  await watch.waitFor(/"team":"ops"/)
  space.write('token', idp.token({ exp: 1 }))
  await watch.waitFor(/has expired/)
  space.write('token', idp.token({ team: 'next' }))
  await vi.waitFor(() => expect(space.read('alice.id.json')).toContain('"next"'), PATIENCE)
  expect((await watch.stop()).code).toBe(0)
  expect(idp.requests).toEqual([])

  const stuck = space.start('xssl', `${ENROLL} --watch --out stuck`)
  await stuck.waitFor(/Enrolled/)
  rmSync(space.path('stuck.cert.json'))
  mkdirSync(space.path('stuck.cert.json'))
  expectRefusal(await stuck.done, /error: .*stuck\.cert\.json/)
})

test('a bar with a stray space says whom it does not hold', async () => {
  const space = await authorityWorkspace()
  expect((await space.ok(['bar', 'add', 'alice '])).stderr).toContain('ends with a space')
})
