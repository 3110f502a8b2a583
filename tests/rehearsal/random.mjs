import { createHash } from 'node:crypto'

/** Choices that the seed alone decides. */
export function randomFrom(seed) {
  let count = 0
  const between = (least, most) =>
    least + (createHash('sha256').update(`${seed} ${count++}`).digest().readUInt32BE() % (most - least + 1))
  return {
    between,
    pick: (items) => items[between(0, items.length - 1)],
    shuffled(items) {
      const left = [...items]
      return items.map(() => left.splice(between(0, left.length - 1), 1)[0])
    },
  }
}
