import { expect, test } from 'vitest'
import { encodeXttpFrame } from '../../../../xttps/tools/inspect/xttp/index.ts'
import { SAVED_AS } from '../../../support/workspaces.ts'
import { captureOf, connection, hexOf, inspect } from './synthetic.ts'

const frame = encodeXttpFrame({ method: 'PING', path: '/', session: 7 })
const hex = hexOf(frame).toString()
const read = (content: string | Uint8Array, piece?: number) =>
  inspect(Buffer.from(content), { input: undefined, piece })

test('a file is told apart by its content, in pieces of any size', () => {
  const texts = [hex, `# é\n${hex}`, `\r\n\r\n${hex}`, hex.replace(/\w\w/g, '0x$&, ')]
  const saved = Object.values(SAVED_AS).flatMap((save) => texts.map(save))
  for (const content of [captureOf(connection([['client', frame]])), ...texts, ...saved, Buffer.from(hex, 'utf16le')]) {
    for (const piece of [1, 3, undefined])
      expect(read(content, piece).rows).toMatchObject([{ method: 'PING', warnings: [] }])
  }
})

test.for<[string | Uint8Array, string]>([
  ['', 'empty'],
  ['{ "version": 1 }', 'xssl inspect'],
  [Uint8Array.of(0x1f, 0x8b, 8, 0), 'gzip'],
  ['0000   01 00 00 00 00 07', 'Line 1 starts with the offset'],
  ['000000 01 00 00 00 00 07\n', 'offset'],
  ['00000000: 0100 0000 0007  ......\n', 'offset'],
  ['00000000  01 00 00 00 00 07  |......|\n', 'offset'],
  ['0000000 0001 0000 0700\n', 'offset'],
  ['# tcpdump\n\t0x0030:  0100 0000 0007\n', 'Line 2 starts with the offset'],
])('%j is refused as %s', ([content, cause]) => {
  expect(() => read(content)).toThrow(cause)
})

test('bytes in groups are not taken for an offset', () => {
  for (const width of [2, 4, 8]) expect(read(hex.replace(RegExp(`.{${width}}`, 'g'), '$&  ')).warnings).toEqual([])
  expect(read('0000 0000 0007\n').rows).toHaveLength(1)
})
