import { chromium } from 'playwright-core'
import { expect, onTestFinished, test } from 'vitest'
import { encodeAlert } from '../../../../xttps/protocol/wire/alert.ts'
import { MessageType } from '../../../../xttps/protocol/wire/message.ts'
import { KeyLogFile } from '../../../../xttps/tools/inspect/dissect/key-log.ts'
import { MAX_TIMELINE_LINES } from '../../../../xttps/tools/inspect/limits.ts'
import { htmlView } from '../../../../xttps/tools/inspect/views/html.ts'
import { encodeXttpFrame } from '../../../../xttps/tools/inspect/xttp/index.ts'
import { createRoot } from '../../../support/pki.ts'
import { available, findProgram } from '../../../support/services.ts'
import { captureOf, hexOf, inspect } from './synthetic.ts'
import { record, wiresOf } from './traffic.ts'

function pageOf(bytes: Uint8Array, options: Parameters<typeof inspect>[1]) {
  const parts: string[] = []
  const { rows } = inspect(bytes, { ...options, views: [htmlView((text) => parts.push(text))] })
  return { html: parts.join(''), rows }
}

test.skipIf(!available('chromium'))(
  'interleaved sessions are shown apart, with refusals in colour and names explained',
  async () => {
    const stranger = { identity: await (await createRoot()).issue({ subject: 'mallory' }) }
    const recordings = [await record('http'), await record('xttps'), await record('ws', stranger)]
    const writes = recordings
      .flatMap((each, which) => each.writes.map(({ port, turn }, at) => ({ port: port + 100 * which, turn, at })))
      .sort((one, other) => one.at - other.at)
    const keyLog = recordings.map((each) => each.keyLog).join('\n')
    const { html, rows } = pageOf(captureOf(wiresOf({ writes, keyLog })), {
      keyLog: new KeyLogFile(Buffer.from(keyLog)),
    })

    const browser = await chromium.launch({ executablePath: findProgram('chromium'), args: ['--no-sandbox'] })
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.setContent(html)
    const sections = await page.$$eval('section', (all) =>
      all.map((section) => ({
        heading: section.querySelector('h2').textContent,
        numbers: [...section.querySelectorAll('.when')].map(({ textContent }) =>
          Number.parseInt(textContent.slice(1), 10),
        ),
      })),
    )
    const recordingOf = ({ flow }) => Math.floor((Number(flow.client.split(':').at(-1)) - 50_000) / 100)
    const expected = [0, 1, 2].map((which) =>
      rows.filter((row) => recordingOf(row) === which).map(({ number }) => number),
    )
    expect(sections.map(({ numbers }) => numbers)).toEqual(expected)
    expect(
      sections.map(({ heading }) => heading.replace(/^Session [\da-f]{32}/, '').match(/session|refusal/)?.[0]),
    ).toEqual([undefined, undefined, 'refusal'])

    const colours = await page.$$eval('details', (all) =>
      all.map((row) => [getComputedStyle(row).backgroundColor, row.textContent]),
    )
    expect(colours.filter(([colour]) => colour !== 'rgba(0, 0, 0, 0)').map(([, text]) => text)).toEqual([
      expect.stringContaining('refused, CERT_UNTRUSTED'),
    ])
    const explained = await page.locator('aside dt').allInnerTexts()
    expect(explained.sort()).toEqual([...new Set(rows.map(({ type }) => type))].sort())
  },
)

test('an alert is a refusal, and stays with the handshake that it ended', () => {
  const alert = encodeAlert('OVERLOADED')
  const { html } = pageOf(hexOf(Uint8Array.of(1, MessageType.HPW, 0, 0, 0, 1, 0), alert), { input: 'hex' })
  expect(html.match(/<section>|No session|1 refusal|class="server refusal"/g)).toEqual([
    '<section>',
    'No session',
    '1 refusal',
    'class="server refusal"',
  ])
})

test('more rows than are gathered at once are all shown', () => {
  const frames = [1, 2].map((session) => hexOf(encodeXttpFrame({ method: 'ACK', path: '/', session })))
  const { html } = pageOf(
    Buffer.concat(
      Array(MAX_TIMELINE_LINES / 2 + 1)
        .fill(frames)
        .flat(),
    ),
    { input: 'hex' },
  )
  expect([html.match(/<section>/g).length, html.match(/<details/g).length]).toEqual([4, MAX_TIMELINE_LINES + 2])
})
