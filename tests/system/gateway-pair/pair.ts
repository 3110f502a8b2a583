// `xttps serve` in front of an upstream, and an `xttps proxy` for each of its carriers.
import { onTestFinished } from 'vitest'
import { encodeIdentity } from 'xttps/xssl'
import { Workspace } from '../../support/cli.ts'
import { alice, api, root } from '../../support/endpoints.ts'

export const portOf = (url: string) => Number(new URL(url).port)

/** `grant` gives alice these roles, and no others, in the trust file of `serve`. */
export async function createHome() {
  const home = new Workspace()
  onTestFinished(() => home.close())
  const { identity_hash } = alice.certificate
  const grant = (roles: string[]) =>
    home.write(
      'policy.json',
      JSON.stringify({ version: 1, pins: { allow: [{ identity_hash, subject: 'alice', roles }] } }),
    )
  grant(['admin'])
  home.write('root.json', JSON.stringify(root.root))
  home.write('api.id.json', await encodeIdentity(api))
  home.write('alice.id.json', await encodeIdentity(alice))
  const ended: string[] = []

  async function start(words: string) {
    const running = home.start('xttps', `${words} --port 0 --json`, { input: '' })
    void running.done.then(({ stderr }) => ended.push(`${words}: ${stderr}`))
    const [line] = await running.waitFor(/.*"listening".*\n/)
    return JSON.parse(line)
  }

  async function startProxy(target: string, mode = ''): Promise<string> {
    return (await start(`proxy ${target} --identity alice.id.json --trust root.json${mode}`)).url
  }

  async function startPair(upstream: string, serveFlags = '') {
    const flags = `--identity api.id.json --trust policy.json --tcp-port 0 ${serveFlags}`.trim()
    const { url, websocket, tcp } = await start(`serve --upstream ${upstream} ${flags}`)
    const served = { http: url, ws: websocket, xttps: tcp }
    const mode = upstream.startsWith('tcp:') ? ' --tcp' : ''
    const proxies = Object.entries(served).map(async ([scheme, target]) => [scheme, await startProxy(target, mode)])
    return { served, proxies: Object.fromEntries(await Promise.all(proxies)) as typeof served }
  }
  return { grant, startPair, startProxy, ended }
}
