import { type ChildProcess, spawn } from 'node:child_process'
import {
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export type CommandName = 'xssl' | 'xttps'

export interface Result {
  code: number | null
  signal: string | null
  stdout: string
  stderr: string
}

export interface RunOptions {
  env?: Record<string, string>
  input?: string | Uint8Array
}

export interface Running {
  child: ChildProcess
  /** What it has printed so far. */
  output: { stdout: string; stderr: string }
  done: Promise<Result>
  /** Resolves with the first match in either stream, and rejects if the process ends without one. */
  waitFor(pattern: RegExp): Promise<RegExpExecArray>
  stop(signal?: NodeJS.Signals): Promise<Result>
}

export function commandPath(name: CommandName): string {
  const path = fileURLToPath(new URL(`../../dist/bin/${name}.js`, import.meta.url))
  if (!existsSync(path)) throw new Error(`${path} is missing. Run \`npm run build\` first.`)
  return path
}

/**
 * A temporary directory in which the built commands run, free of the caller's XSSL_* and XTTPS_* variables.
 * Arguments are an array, or one string that is split at spaces.
 */
export class Workspace {
  readonly dir = realpathSync(mkdtempSync(join(tmpdir(), 'xssl-cli-')))
  readonly #running = new Set<Running>()

  path(name: string): string {
    return join(this.dir, name)
  }

  read(name: string): string {
    return readFileSync(this.path(name), 'utf8')
  }

  write(name: string, data: string | Uint8Array): void {
    writeFileSync(this.path(name), data)
  }

  mode(name: string): number {
    return statSync(this.path(name)).mode & 0o777
  }

  names(directory = '.'): string[] {
    return readdirSync(this.path(directory)).sort()
  }

  spawn(program: string, args: string[], { env, input }: RunOptions = {}): Running {
    const inherited = Object.entries(process.env).filter(([name]) => !/^(XSSL_|XTTPS_|NO_COLOR)/.test(name))
    const child = spawn(program, args, { cwd: this.dir, env: { ...Object.fromEntries(inherited), ...env } })
    const output = { stdout: '', stderr: '' }
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text) => {
        output[name] += text
        child.emit('output')
      })
    }
    child.stdin.on('error', () => undefined)
    if (input !== undefined) child.stdin.end(input)
    const done = new Promise<Result>((resolve, reject) => {
      child.on('error', reject).on('close', (code, signal) => resolve({ code, signal, ...output }))
    })
    const running: Running = {
      child,
      output,
      done,
      waitFor: (pattern) =>
        new Promise((resolve, reject) => {
          const look = () => {
            const match = pattern.exec(output.stdout) ?? pattern.exec(output.stderr)
            if (!match) return
            child.off('output', look)
            resolve(match)
          }
          child.on('output', look)
          look()
          done.then(() => reject(new Error(`It ended without ${pattern}:\n${output.stdout}${output.stderr}`)), reject)
        }),
      stop: (signal = 'SIGTERM') => {
        child.kill(signal)
        return done
      },
    }
    this.#running.add(running)
    return running
  }

  start(name: CommandName, args: string | string[], options?: RunOptions): Running {
    const words = Array.isArray(args) ? args : args.split(' ')
    return this.spawn(process.execPath, ['--max-old-space-size=512', commandPath(name), ...words], options)
  }

  run(name: CommandName, args: string | string[], options?: RunOptions): Promise<Result> {
    return this.start(name, args, { input: '', ...options }).done
  }

  xssl(args: string | string[], options?: RunOptions): Promise<Result> {
    return this.run('xssl', args, options)
  }

  /** Runs `xssl`, and throws unless it succeeds. */
  async ok(args: string | string[], options?: RunOptions): Promise<Result> {
    const result = await this.xssl(args, options)
    if (result.code !== 0) throw new Error(`xssl ${args} ended with ${result.code}:\n${result.stderr}`)
    return result
  }

  /** Runs `xssl ... --json`, which must succeed, and parses what it printed. */
  async json(args: string | string[], options?: RunOptions) {
    return JSON.parse((await this.ok(Array.isArray(args) ? [...args, '--json'] : `${args} --json`, options)).stdout)
  }

  /** Starts `xssl serve` and waits until it listens. */
  async serve(args = '', options?: RunOptions): Promise<Running> {
    const service = this.start('xssl', `serve ${args}`.trim(), { input: '', ...options })
    await service.waitFor(/Serving .* on http/)
    return service
  }

  async close(): Promise<void> {
    await Promise.all([...this.#running].map((running) => running.stop('SIGKILL').catch(() => undefined)))
    rmSync(this.dir, { recursive: true, force: true })
  }
}
