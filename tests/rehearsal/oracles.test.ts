import { expect, test } from 'vitest'
import { judge } from './oracles.mjs'

const call = (more) => ({ id: 'a', who: 'shop', service: 'hono', kind: 'POST', start: 5000, end: 5100, ...more })
const ran = [{ id: 'a' }]
const red = [{ service: 'hono', start: 5000, end: 5001 }]
const failed = call({ code: 'CONNECTION_FAILED', mayHaveExecuted: true })
const twin = (more) => call({ id: 'b', isTwin: true, code: 'HTTP 502', ...more })
const ban = { who: 'shop', start: 1000, certain: 2000 }
const refused = call({ code: 'HTTP 403', mayHaveExecuted: false })
const revoked = { action: 'revoke', target: 'shop', serial: '01', actor: { kind: 'operator' }, note: 'INC-42' }
const told = { action: 'revoke', target: 'shop', by: 'operator', note: 'INC-42' }

const findings = (record) =>
  judge({ calls: [], ledger: [], bans: [], faults: [], reds: [], trail: [], story: [], ...record })

test.each([
  ['a call that ran once', { calls: [call()], ledger: ran }],
  ['a GET that ran twice', { calls: [call({ kind: 'GET' })], ledger: [...ran, ...ran] }],
  ['a failure that the twin shares', { calls: [failed, twin()], reds: red }],
  ['a failure that the manual names', { calls: [failed], reds: red, faults: [{ start: 0, named: () => true }] }],
  ['a refusal under a ban', { calls: [refused], bans: [ban] }],
  ['a trail with all in it', { ledger: [{ serial: '01' }], trail: [revoked], story: [told] }],
])('%s passes', (_, record) => {
  expect(findings(record)).toEqual([])
})

test.each([
  [/Ran 2 times/, { calls: [call()], ledger: [...ran, ...ran] }],
  [/Ran after "did not run"/, { calls: [{ ...failed, mayHaveExecuted: false }, twin()], ledger: ran, reds: red }],
  [/never ran/, { calls: [call()] }],
  [/Reached a route while refused/, { calls: [call()], ledger: ran, bans: [ban] }],
  [/stream went on/, { calls: [refused, call({ id: 'c', kind: 'stream', start: 0, lastByte: 2001 })], bans: [ban] }],
  [/nothing was tried/, { bans: [ban] }],
  [/plain HTTP did not/, { calls: [failed, twin({ service: 'python' })], reds: red }],
  [/plain HTTP did not/, { calls: [failed, twin({ kind: 'GET' })], reds: red }],
  [/plain HTTP did not/, { calls: [failed, twin({ start: 9000, end: 9100 })], reds: red }],
  [/plain HTTP did not/, { calls: [failed], reds: red, faults: [{ start: 0, end: 100, named: () => true }] }],
  [/plain HTTP did not/, { calls: [refused], reds: red, bans: [{ ...ban, who: 'another', lifted: 0 }] }],
  [/green health/, { calls: [failed, twin()], reds: [{ ...red[0], service: 'python' }] }],
  [/lacks the certificate 02/, { ledger: [{ serial: '02' }], trail: [revoked] }],
  [/lacks .*INC-43/, { trail: [revoked], story: [{ ...told, note: 'INC-43' }] }],
  [/lacks .*revoke/, { trail: [revoked, revoked], story: [told, told] }],
])('%s is found, case %#', (finding, record) => {
  expect(findings(record)).toContainEqual(expect.stringMatching(finding))
})
