import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { launchChromium } from '../../support/chromium.ts'
import { Workspace } from '../../support/cli.ts'
import { available, freePort } from '../../support/services.ts'
import { createProject, installed } from './project.ts'
import { startWorkerd } from './workerd.ts'

const DONE = ['bar by oncall']
const space = new Workspace()
const project = createProject()
let config: object

beforeAll(async () => {
  const url = `http://127.0.0.1:${await freePort()}`
  await space.ok(`init --name Acme --url ${url}`)
  await space.ok('issue ca --ip 127.0.0.1')
  await space.ok('issue oncall')
  await space.ok('operator add oncall.cert.json --can read,revoke')
  await space.serve('--identity ca.id.json')
  config = { url, identity: space.read('oncall.id.json'), roots: space.read('xssl-ca/root.cert.json') }
})
afterAll(() => space.close().finally(project.remove))

test.skipIf(!installed('workerd'))('a Worker operates an authority', async () => {
  const workerd = await startWorkerd(project, 'worker-operator.mjs', config)
  onTestFinished(() => workerd.stop())
  // One for each of the two isolates.
  for (const subject of ['first', 'second']) {
    const answer = await (await fetch(`http://127.0.0.1:${workerd.port}/${subject}`)).text()
    expect(answer, workerd.output()).toBe(JSON.stringify(DONE))
  }
})

test.skipIf(!available('chromium'))(
  'a page of another origin operates an authority, on either carrier',
  async () => {
    const script = await project.bundle('operator.mjs', [])
    const site = createServer(({ url }, response) => {
      const [type, body] = url === '/page.js' ? ['text/javascript', script] : ['text/html', '<!doctype html>']
      response.writeHead(200, { 'content-type': type }).end(body)
    })
    await once(site.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void site.close().closeAllConnections())
    const browser = await launchChromium()
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.goto(`http://localhost:${(site.address() as AddressInfo).port}`)
    const operate = (rest: string) =>
      page.evaluate(`import('/page.js').then(({ operate }) => operate(${JSON.stringify(config)}, ${rest}))`)

    expect(await operate("'by-socket'")).toEqual(DONE)
    expect(await operate("'by-post', { fetch: (...given) => fetch(...given) }")).toEqual(DONE)
  },
  180_000,
)
