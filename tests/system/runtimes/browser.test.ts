import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { Browser, Page } from 'playwright-core'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { encodeIdentity } from 'xttps/xssl'
import { launchChromium } from '../../support/chromium.ts'
import { LOOPBACK, serveApp } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { addRoutes } from './apps/routes.mjs'
import { autoSuite, smokeSuite, useStage } from './smoke.ts'

const PAGE = `<!doctype html><script type="module">import { drive } from '/driver.js'; window.drive = drive</script>`

describe.skipIf(!available('chromium'))('Chromium as a client of another origin', () => {
  const stage = useStage()
  let browser: Browser
  let script: string
  const site = createServer(({ url }, response) => {
    const [type, body] = url === '/driver.js' ? ['text/javascript', script] : ['text/html', PAGE]
    const policy = "script-src 'self' 'unsafe-inline'"
    response.writeHead(200, { 'content-type': type, 'content-security-policy': policy }).end(body)
  })
  beforeAll(async () => {
    script = await stage.project.bundle('driver.mjs', [])
    await once(site.listen(0, '127.0.0.1'), 'listening')
    browser = await launchChromium()
  }, 180_000)
  afterAll(async () => {
    await browser?.close()
    site.close().closeAllConnections()
  })

  // Only a secure context has crypto.subtle, and over plain HTTP only localhost is one.
  describe.for([
    { host: 'localhost', subtle: 'object' },
    { host: 'page.example.test', subtle: 'undefined' },
  ])('where crypto.subtle is $subtle', ({ host, subtle }) => {
    let page: Page
    const origin = () => `http://${host}:${(site.address() as AddressInfo).port}`
    const drive = async (input: object) =>
      JSON.parse(await page.evaluate(`drive(${JSON.stringify(input)}).then(JSON.stringify)`))
    beforeAll(async () => {
      page = await browser.newPage()
      await page.goto(origin(), { timeout: 0 })
      expect(await page.evaluate('typeof crypto.subtle')).toBe(subtle)
      return () => page.close()
    })

    describe.for(['http', 'ws'] as const)('over %s', (scheme) => {
      smokeSuite({ scheme, world: () => stage.world, drive, page: origin })
    })

    autoSuite({ world: () => stage.world, drive, page: origin })

    test('a page that the server does not list is kept out', async () => {
      const { ca, config } = stage.world
      const options = { identity: await ca.issue('api', LOOPBACK), trust: ca.trust, cors: 'https://other.example.test' }
      const server = await serveApp(options, addRoutes)
      await drive({
        step: 'open',
        name: host,
        identity: await encodeIdentity(await ca.issue(host)),
        trust: config.trust,
      })
      const outcome = await drive({ step: 'text', name: host, url: server.url('http', '/hello') })
      expect(outcome).toMatchObject({ code: 'CONNECTION_FAILED', message: expect.stringContaining('`cors`') })
      expect(await server.tunnel.sessions.list()).toEqual([])
    })
  })
})
