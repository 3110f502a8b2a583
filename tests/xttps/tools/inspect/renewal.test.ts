import { expect, test } from 'vitest'
import { dissectFrames } from '../../../../xttps/tools/inspect/dissect/frames.ts'
import { KeyLogFile } from '../../../../xttps/tools/inspect/dissect/key-log.ts'
import { Knowledge } from '../../../../xttps/tools/inspect/dissect/state.ts'
import { readVectors } from '../../../evidence/vectors/published.ts'
import renewed from '../../../evidence/vectors/renewal-v1.json' with { type: 'json' }
import { control } from '../../../support/mocks/frames.ts'
import { captureOf, connection, inspect } from './synthetic.ts'

test('the published renewals are put together from their frames, and every byte has a name', () => {
  const { cipher, random, values, messages } = readVectors().sessions.find(({ name }) => name === renewed.session)
  const keyLog = new KeyLogFile(`XTTPS1_SESSION ${random.connection_id} ${cipher} ${values.session_secret}`)
  const renewals = [0, 1].flatMap((at) =>
    ['client', 'server'].map((side) => [side, renewed[side].renewals[at].records]),
  )
  const turns = [['client', messages.hpw], ...renewals].map(([side, hex]) => [side, Buffer.from(hex, 'hex')])
  const { rows, warnings } = inspect(captureOf(connection(turns)), { keyLog })
  const shown = rows.filter(({ type, info }) => type.startsWith('renewal') && !info.startsWith('a part'))
  expect([shown.map(({ info }) => info), warnings]).toEqual([
    ['REFUSED: Not yet.', 'accepted'].flatMap((answer) => ['presents "alice"', answer, 'presents "api"', answer]),
    [],
  ])
  for (const section of shown.flatMap(({ sections }) => sections)) {
    const named = section.fields().filter(({ name }) => name !== 'unparsed')
    expect(named.reduce((total, { length }) => total + length, 0)).toBe(section.bytes.length)
  }
})

test('no more than 64 unfinished renewals are kept, and none past 392 KiB', () => {
  const knowledge = new Knowledge(undefined, undefined)
  function warningsAt(session, length) {
    const part = control('renewal', { bytes: new Uint8Array(length), end: false })
    const record = { session, sender: 'server', sections: [], warnings: [] }
    return [...dissectFrames(part, record, knowledge)][0].warnings.length
  }
  expect([warningsAt('a', 392 * 1024), warningsAt('a', 1), knowledge.renewals.size]).toEqual([0, 1, 0])
  for (let session = 0; session < 640; session++) warningsAt(String(session), 1)
  expect(knowledge.renewals.size).toBe(64)
})
