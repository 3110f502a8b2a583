import { execFile } from 'node:child_process'
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, onTestFinished, test } from 'vitest'
import { available } from '../../support/services.ts'

const MODEL = new URL('sessions.pml', import.meta.url)

/** Searches every state of the model, or stops at the first that breaks an assertion. */
async function check(...switches: string[]) {
  const cwd = mkdtempSync(join(tmpdir(), 'xttps-model-'))
  onTestFinished(() => rmSync(cwd, { recursive: true }))
  const run = async (program: string, ...args: string[]) => (await promisify(execFile)(program, args, { cwd })).stdout
  copyFileSync(MODEL, join(cwd, 'sessions.pml'))
  await run('spin', ...switches.map((name) => `-D${name}`), '-a', 'sessions.pml')
  await run('gcc', '-w', '-DSAFETY', '-DMEMLIM=1024', '-o', 'pan', 'pan.c')
  // -E: an instance that waits for ever for another message is no fault.
  return run(join(cwd, 'pan'), '-E', '-w22')
}

// Spin names a broken assertion with its macros expanded.
const RUNS_TWICE = /assertion violated \(safe\|\| ?!\(hasRun\)\)/
const FALSELY_NOT_RUN = /assertion violated +!\(\(reportedAsNotRun&&hasRun\)\)/
const SPENT_TWICE = /assertion violated +!\(hsr\[/
const EITHER = new RegExp(`${RUNS_TWICE.source}|${FALSELY_NOT_RUN.source}`)

describe.skipIf(!available('spin') || !available('gcc'))('the model of sessions and replays', () => {
  test('no unsafe request runs twice, "did not run" is always true, and work is spent once', async () => {
    const report = await check()
    expect(report).toContain('errors: 0')
    expect(report).not.toMatch(/Search not completed|depth too small|reached -DMEMLIM/)
  }, 180_000)

  test.each([
    ['a refused request does run in a second session', 'SHOW_RECOVERY', /assertion violated.*current>0/],
    ['an early request does run', 'SHOW_EARLY', /assertion violated.*ranEarly/],
    ['an early request does run after an old instance has turned it away', 'SHOW_RETRY', /assertion violated.*bounced/],
    ["a safe request that ran is sent again after a proxy's failure", 'SHOW_RESEND', /assertion violated.*byProxy/],
    ['a pong does stand in for a verdict', 'SHOW_PONG', /assertion violated.*next<2/],
  ])('it is not safe for want of action: %s', async (_, show, reached) => {
    expect(await check(show)).toMatch(reached)
  })

  test.each([
    ['SPEND_NOT_ATOMIC', SPENT_TWICE],
    ['TAKE_NOT_ATOMIC', EITHER],
    ['ADMIT_NOT_ATOMIC', RUNS_TWICE],
    ['WINDOW_FORGETS', EITHER],
    ['STORE_ROLLS_BACK', EITHER],
    ['REFUSAL_BEFORE_ADMISSION', EITHER],
    ['CLIENT_BELIEVES_ALERT', EITHER],
    ['CLIENT_FORGETS_ATTEMPT', FALSELY_NOT_RUN],
    ['EARLY_SKIPS_ADMISSION', EITHER],
    ['EARLY_REFUSES_A_REPLAY', EITHER],
    ['REJECTION_WITHOUT_TAKING', EITHER],
    ['STORES_BEFORE_JUDGING', EITHER],
    ['FULL_STORE_DOES_NOT_LOOK', EITHER],
    ['PONG_SENDS_AGAIN', EITHER],
    ['CLIENT_BELIEVES_EVERY_VERDICT', EITHER],
    ['CLIENT_BELIEVES_MALFORMED', FALSELY_NOT_RUN],
    ['PROXY_FAILURE_IS_BELIEVED', EITHER],
    ['PROXY_FAILURE_RESENDS_ALL', RUNS_TWICE],
    ['COPY_TAKES_A_NEW_NUMBER', EITHER],
    ['COPY_ALERT_IS_BELIEVED', EITHER],
    ['RETRY_TAKES_A_NEW_NUMBER', EITHER],
    ['RETRY_SHAKES_HANDS_AGAIN', EITHER],
  ])('with the flaw %s, Spin finds the violation', async (flaw, violation) => {
    expect(await check(flaw)).toMatch(violation)
  })

  test("it allows as many attempts as the client's source does", () => {
    const source = readFileSync(new URL('../../../xttps/client/resending.ts', import.meta.url), 'utf8')
    expect(readFileSync(MODEL, 'utf8')).toContain(`#define ATTEMPTS ${/MAX_ATTEMPTS = (\d+)/.exec(source)?.[1]} `)
  })
})
