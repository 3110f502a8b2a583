// The recipe of docs/guides/sign-on.md, with the guide's own commands.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { available } from '../../support/services.ts'
import { authorityWorkspace, expectRefusal } from '../../support/workspaces.ts'
import { PROGRAMS, startCluster } from './cluster.ts'

/** The words that follow a command's start in the guide. */
function documented(start: string): string {
  const lines = readFileSync('docs/guides/sign-on.md', 'utf8')
    .replace(/ \\\n +/g, ' ')
    .split('\n')
  const line = lines.find((each) => each.startsWith(`${start} `)) as string
  return line.slice(start.length + 1).replaceAll("'", '')
}

test.skipIf(!PROGRAMS.every(available))(
  'pods enrol across a rotation of the keys of a cluster that refuses strangers',
  async () => {
    const [cluster, space] = [await startCluster(), await authorityWorkspace()]
    await cluster.kubectl('create namespace shop')
    for (const account of ['web -n shop', 'xssl -n kube-public'])
      await cluster.kubectl(`create serviceaccount ${account}`)
    const mount = async (account: string) => space.write('token', await cluster.kubectl(`create token ${account}`))
    const add = (name: string, keys: string) => {
      const rule = documented('xssl provider add k8s').replace(/https:\S+/, cluster.url)
      return space.ok(`provider add ${name} ${rule.replace(/ --jwks-url \S+/, keys)}`)
    }
    const enroll = (name: string) =>
      `enroll --oidc-token-file token --trust xssl-ca/root.cert.json --force --provider ${name}`
    const trusting = { env: { NODE_EXTRA_CA_CERTS: cluster.rootFile } }
    await space.serve('', trusting)
    await mount('web -n shop --audience xssl')

    await add('discovery', '')
    expectRefusal(await space.xssl('provider test --oidc-token-file token'), /TLS failed.*NODE_EXTRA_CA_CERTS/)
    expectRefusal(await space.xssl(enroll('discovery')), /answered 403.*--jwks-url/)

    // The proxy has the rights of a service account that was granted nothing.
    const flags = documented('kubectl proxy').replace('8001', '0').split(' ')
    const proxy = await cluster.proxy(await cluster.kubectl('create token xssl -n kube-public'), flags)
    expect((await fetch(`${proxy}/version`)).status).toBe(403)
    await add('k8s', ` --jwks-url ${proxy}/openid/v1/jwks`)
    space.write('keys.json', await cluster.kubectl('get --raw /openid/v1/jwks'))
    await add('file', ' --jwks keys.json')
    const web = { subject: 'k8s/shop/web', dns: ['web.shop.svc'] }
    for (const name of ['k8s', 'file']) expect(await space.json(enroll(name))).toMatchObject(web)

    await cluster.rotate()
    await mount('web -n shop --audience xssl')
    expectRefusal(await space.xssl(enroll('file')), /not known to have.*--jwks-url/)
    // The service asks for keys at most every five seconds.
    await expect.poll(async () => (await space.xssl(enroll('k8s'))).code, { timeout: 20_000, interval: 1000 }).toBe(0)
    await mount('web -n shop')
    expectRefusal(await space.xssl(enroll('k8s')), 'audience')
    await mount('xssl -n kube-public --audience xssl')
    expectRefusal(await space.xssl(enroll('k8s')), 'does not admit')

    await cluster.kubectl(`create clusterrolebinding ${documented('kubectl create clusterrolebinding')}`)
    await add('open', ` --jwks-url ${cluster.url}/openid/v1/jwks`)
    await mount('web -n shop --audience xssl')
    expect(await space.json(enroll('open'))).toMatchObject(web)
  },
  180_000,
)
