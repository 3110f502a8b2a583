// The console and an endpoint's page in a real browser, filled with text that would be markup.
import { once } from 'node:events'
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import type { Browser, Page } from 'playwright-core'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { adminApp } from 'xttps/admin'
import { launchChromium } from '../../support/chromium.ts'
import { TOKEN } from '../../support/dashboard.ts'
import { LOOPBACK, serveApp, testClient } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { createWorld, PATIENT } from '../xttps-command/support.ts'

const SUBJECT = '"><img src=/x onerror=alert(1)></td>&amp;'
const METADATA = { '</script><script>alert(2)</script>': '<a href=//other.test>\u202e' }

const world = await createWorld()
afterAll(() => world.close())
const { ca, home } = world
const hostile = await ca.issue(SUBJECT, { metadata: METADATA })

describe.skipIf(!available('chromium'))('in Chromium', () => {
  let browser: Browser
  beforeAll(async () => {
    browser = await launchChromium()
    return () => browser.close()
  })

  async function open(url: string) {
    const page = await browser.newPage()
    onTestFinished(() => page.close())
    const [requests, faults] = [[], []]
    page.on('request', (request) => requests.push(request))
    page.on('dialog', (dialog) => faults.push(dialog.message())).on('pageerror', (error) => faults.push(error))
    page.on('console', (message) => /status of 401/.test(message.text()) || faults.push(message.text()))
    await page.goto(url)
    return Object.assign(page, { sent: requests, faults })
  }
  const card = (page: Page, title: string) =>
    page.locator('section', { has: page.getByRole('heading', { name: title }) })
  const names = (page: Page, title: string) =>
    expect.poll(() => card(page, title).locator('summary').allTextContents(), PATIENT)

  async function startConsole() {
    const running = home.start('xssl', ['console', '--ca', ca.dir])
    onTestFinished(() => running.stop())
    return { url: (await running.waitFor(/(http:\S+)\n/))[1], stop: running.stop }
  }

  async function startServe() {
    const running = await world.listen(
      'serve --upstream http://127.0.0.1:1 --identity api.id.json --admin-port 0'.split(' '),
    )
    onTestFinished(() => running.stop())
    await testClient({ identity: hostile, trust: ca.trust }).connect(running.url)
    return { url: (await running.waitFor(/(http:\S+#token=\S+)\n/))[1], stop: running.stop }
  }

  describe.each([
    ['the console', startConsole, 'Certificates'],
    ["an endpoint's page", startServe, 'Connected'],
  ])('%s', (_, start, title) => {
    test('keeps text as text, loads nothing else, and lets the token go nowhere', async () => {
      const { url, stop } = await start()
      const [address, token] = url.split('#token=')
      const page = await open(url)
      await names(page, title).toContain(SUBJECT)
      await card(page, title).getByText(SUBJECT).click()
      expect(await card(page, title).innerText()).toContain(JSON.stringify(METADATA).replace('\u202e', '\\u202e'))
      expect(await page.locator('main :is(img, a, script)').count()).toBe(0)
      expect(await page.evaluate('getComputedStyle(document.querySelector("main > div")).display')).toBe('grid')

      expect(page.url()).toBe(address)
      await page.reload()
      await names(page, title).toContain(SUBJECT)
      for (const request of page.sent) {
        const { authorization: _, ...headers } = await request.allHeaders()
        expect(request.url().replace(/#.*/, '')).toMatch(new RegExp(`^${address}(view\\?)?$`))
        expect([headers.referer || undefined, JSON.stringify(headers).includes(token)]).toEqual([undefined, false])
      }
      expect([page.faults, await page.context().cookies()]).toEqual([[], []])

      await expect(page.evaluate('document.body.innerHTML = "<b>"')).rejects.toThrow('TrustedHTML')
      await expect(page.addScriptTag({ url: `${address}view` })).rejects.toThrow('TrustedScriptURL')
      await stop()
      await page.getByRole('searchbox').fill('x')
      await page.getByText('The server does not answer').waitFor()
    })

    test('shows nothing without its token, or under another name', async () => {
      const { url } = await start()
      const page = await open(url.slice(0, -1))
      await page.getByText('Open this page by the link that was printed').waitFor()
      expect(await page.locator('main').innerText()).toBe('')
      await page.goto(url)
      await names(page, title).toContain(SUBJECT)
      await page.goto(url.slice(0, -1))
      await page.getByText('Each start prints a new link').waitFor()
      expect([await page.locator('main').innerText(), await page.title()]).toEqual(['', 'XTTPS'])
      expect((await page.goto(url.replace('127.0.0.1', 'rebound.example.test'))).status()).toBe(403)
    })
  })

  test('the console searches as one types, filters and pages', async () => {
    await ca.authority.issueBatch(Array.from({ length: 30 }, (_, index) => ({ subject: `node-${index}` })))
    await ca.revoke('node-21')
    const page = await open((await startConsole()).url)
    await page.getByRole('searchbox').pressSequentially('NODE-')
    await names(page, 'Certificates').toHaveLength(25)
    await page.getByRole('button', { name: 'Older' }).click()
    await names(page, 'Certificates').toEqual([4, 3, 2, 1, 0].map((index) => `node-${index}`))
    await page.getByRole('button', { name: 'revoked' }).click()
    await names(page, 'Certificates').toEqual(['node-21'])
    await page.getByRole('button', { name: 'all', exact: true }).click()
    await page.locator('.chart button').first().click()
    await names(page, 'Certificates').toEqual([])
    expect([await page.getByRole('searchbox').inputValue(), page.faults]).toEqual(['NODE-', []])
  })

  test('the console keeps open rows and the search, and fits a keyboard and a phone', async () => {
    const dns = Array.from({ length: 60 }, (_, index) => `host-${index}.eu-west.internal.example.test`)
    await ca.issue('many-names', { dns })
    const page = await open((await startConsole()).url)
    await names(page, 'Certificates').toContain('many-names')
    // The root's row comes before it.
    for (const _ of [1, 2]) await page.keyboard.press('Tab')
    await page.keyboard.type('many')
    await names(page, 'Certificates').toEqual(['many-names'])
    await card(page, 'Certificates').locator('summary').click()

    await ca.issue('many-more')
    await page.evaluate('document.onvisibilitychange()')
    await names(page, 'Certificates').toEqual(['many-more', 'many-names'])
    expect(await page.locator('details[open] summary:focus').allTextContents()).toEqual(['many-names'])
    expect(await page.locator('details[open]').innerText()).toContain(dns.join('\n'))

    await page.setViewportSize({ width: 360, height: 740 })
    const edges = await page.locator('.badge').evaluateAll((all) => all.map((one) => one.getBoundingClientRect().right))
    expect(Math.max(...edges, await page.evaluate('document.documentElement.scrollWidth'))).toBeLessThanOrEqual(360)

    await page.reload()
    await names(page, 'Certificates').toEqual(['many-more', 'many-names'])
    expect([await page.getByRole('searchbox').inputValue(), page.faults]).toEqual(['many', []])
  })

  test('a mounted page follows peers as they come, are revoked and are refused', async () => {
    const server = await serveApp({ identity: await ca.issue('live', LOOPBACK), trust: ca.trust }, () => undefined)
    const { fetch } = new Hono().route('/ops/xttps', adminApp([server.tunnel, server.tcp], { token: TOKEN }))
    const site = serve({ fetch, port: 0, hostname: '127.0.0.1' })
    onTestFinished(() => site.close().closeAllConnections())
    await once(site, 'listening')
    const page = await open(`http://localhost:${site.address().port}/ops/xttps/#token=${TOKEN}`)
    await card(page, 'Connected').getByText('Nobody.').waitFor()
    const client = testClient({ identity: await ca.issue('billing'), trust: ca.trust })
    const { closed } = await client.connect(server.url('ws'))
    await names(page, 'Connected').toEqual(['billing'])
    await ca.revoke('billing', 'key-compromise')
    await closed
    await names(page, 'Ended sessions').toEqual(['billing'])
    await expect(client.connect(server.url('xttps'))).rejects.toMatchObject({ code: 'CERT_REVOKED' })
    await names(page, 'Connected').toEqual([])
    await card(page, 'Recent refusals')
      .getByText(/"billing".*key-compromise/)
      .waitFor()
    expect(page.faults).toEqual([])
  })
})
