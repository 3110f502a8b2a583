// The manual's recipe for a key that cannot be extracted, as it stands there but for the URL.
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { getPeer } from 'xttps/hono'
import { launchChromium } from '../../support/chromium.ts'
import { LOOPBACK, serveApp } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { stage } from '../../xssl/authority/oidc/stage.ts'
import { createProject } from './project.ts'

test.skipIf(!available('chromium'))(
  'a page signs on, and calls, with a key that it cannot extract',
  async () => {
    const { ca, idp } = await stage()
    const project = createProject()
    onTestFinished(project.remove)
    const site = createServer(({ url }, response) => {
      const [type, body] = url === '/page.js' ? ['text/javascript', script] : ['text/html', '<!doctype html>']
      response.writeHead(200, { 'content-type': type }).end(body)
    })
    await once(site.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void site.close().closeAllConnections())
    const origin = `http://localhost:${(site.address() as AddressInfo).port}`
    const server = await serveApp({ identity: await ca.issue('api', LOOPBACK), trust: ca.trust, cors: origin }, (app) =>
      app.get('/who', (c) => c.text(getPeer(c).subject)),
    )

    const [, recipe] = /## Browsers\n.*?```ts.*?\n(.*?)```/s.exec(readFileSync('docs/guides/sign-on.md', 'utf8')) ?? []
    const program = `import { parseTrust } from 'xttps/xssl'
    const trust = parseTrust(${JSON.stringify(ca.root)})
    sessionStorage.setItem('id_token', '${idp.token()}')
    ${recipe.replace(/https:\/\/[\w.]+/, ca.url)}
    const who = () => client.fetch('${server.url('http', '/who')}').then((response) => response.text())
    export default [await who(), await crypto.subtle.exportKey('pkcs8', pair.privateKey).catch(({ name }) => name)]
    export const isCertified = (await identity()).signer === key`
    writeFileSync(join(project.dir, 'page.ts'), program)
    const script = await project.bundle('page.ts', [])

    const browser = await launchChromium()
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.goto(origin)
    const outcome = await page.evaluate(`import('/page.js').then((page) => [...page.default, page.isCertified])`)
    expect(outcome).toEqual(['sso/alice', 'InvalidAccessError', true])
  },
  180_000,
)
