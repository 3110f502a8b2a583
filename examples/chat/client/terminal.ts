import { clearScreenDown, createInterface, cursorTo, type Interface, moveCursor } from 'node:readline'
import { printable } from 'xttps/xssl'

/** The joiners are invisible too, but emoji and several scripts cannot be written without them. */
function harmless(line: string): string {
  return line.replace(/[^\u200c\u200d]+/gu, printable)
}

/** Lines in and lines out. On a terminal, what arrives appears above what is being typed. */
export class Terminal {
  readonly lines: AsyncIterable<string>
  readonly #input: Interface
  #interactive = process.stdin.isTTY && process.stdout.isTTY

  constructor() {
    this.#input = createInterface({ input: process.stdin, output: this.#interactive ? process.stdout : undefined })
    this.#input.on('SIGINT', () => this.close())
    this.#input.on('line', () => this.#interactive && this.#input.prompt())
    this.#input.on('close', () => {
      this.#erasePrompt()
      this.#interactive = false
    })
    const lines = this.#input[Symbol.asyncIterator]()
    this.lines = { [Symbol.asyncIterator]: () => lines }
  }

  prompt(recipient: string | undefined): void {
    this.#input.setPrompt(`${printable(recipient ?? '')}> `)
    this.#writeAbove('')
  }

  /** Starts with the time and the sender, so that no message can pass for a notice or for another's. */
  message(time: number, from: string, text: string): void {
    const date = new Date(time)
    const day = date.toDateString() === new Date().toDateString() ? '' : `${date.toLocaleDateString('sv')} `
    this.#print(`[${day}${date.toTimeString().slice(0, 5)}] ${from}: ${text}`)
  }

  notice(text: string): void {
    this.#print(`* ${text}`)
  }

  close(): void {
    this.#input.close()
    process.stdin.destroy()
  }

  #erasePrompt(): number {
    if (!this.#interactive) return 0
    const { rows } = this.#input.getCursorPos()
    moveCursor(process.stdout, 0, -rows)
    cursorTo(process.stdout, 0)
    clearScreenDown(process.stdout)
    return rows
  }

  #print(line: string): void {
    this.#writeAbove(`${harmless(line)}\n`)
  }

  #writeAbove(text: string): void {
    const rows = this.#erasePrompt()
    // Readline moves up by the rows that the input had before it draws it again. After a paste it has lost count.
    process.stdout.write(text + '\n'.repeat(rows))
    if (this.#interactive) Object.assign(this.#input, { prevRows: rows }).prompt(true)
  }
}
