import { type Cancel, every } from '../../../xssl/runtime/timers.ts'

const REDRAW = 100
const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB']
const CLEAR_LINE = '\r\x1b[K'

function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1)
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`
}

/** One line that is narrower than the terminal, since a wrapped one could not be redrawn. */
export function progressLine(label: string, done: number, total: number, elapsed: number, columns: number): string {
  const rate = `${formatSize((done * 1000) / Math.max(elapsed, 1))}/s`.padStart(12)
  if (!(total > 0)) return `${label} ${formatSize(done).padStart(10)} ${rate}`.slice(0, columns - 1)
  const share = Math.min(done / total, 1)
  const percent = `${Math.floor(share * 100)}%`.padStart(4)
  const figures = `${percent} ${formatSize(done).padStart(10)} of ${formatSize(total)} ${rate}`
  const width = Math.min(40, columns - label.length - figures.length - 5)
  const bar = width < 5 ? '' : `[${'#'.repeat(Math.floor(share * width)).padEnd(width, '-')}] `
  return `${label} ${bar}${figures}`.slice(0, columns - 1)
}

/** A bar on standard error, for one transfer at a time. */
export class Progress {
  readonly #enabled: boolean
  #cancelRedraw: Cancel | undefined
  #done = 0
  #line = (): string => ''

  constructor(enabled: boolean) {
    this.#enabled = enabled
  }

  /** Gives the function that counts this transfer's bytes. */
  start(label: string, total: number | undefined): (count: number) => void {
    this.clear()
    const began = performance.now()
    const line = (): string =>
      progressLine(label, this.#done, total ?? 0, performance.now() - began, process.stderr.columns || 80)
    this.#done = 0
    this.#line = line
    if (this.#enabled) this.#cancelRedraw = every(REDRAW, () => process.stderr.write(CLEAR_LINE + line()))
    return (count) => {
      if (this.#line === line) this.#done += count
    }
  }

  /** Leaves the last figures on the screen. */
  finish(): void {
    this.#stop(`${this.#line()}\n`)
  }

  clear(): void {
    this.#stop('')
  }

  #stop(last: string): void {
    if (!this.#cancelRedraw) return
    this.#cancelRedraw()
    this.#cancelRedraw = undefined
    process.stderr.write(CLEAR_LINE + last)
  }
}
