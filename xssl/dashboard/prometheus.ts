// Prometheus's text format.

export type Sample = readonly [labels: Readonly<Record<string, string>>, value: number]

/** The format has three escapes, and no other character ends a value. */
function label([name, value]: [string, string]): string {
  return `${name}="${value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`
}

/** One metric with all its samples. A lone number is a sample without labels. */
export function family(name: string, type: 'counter' | 'gauge', help: string, of: readonly Sample[] | number): string {
  const lines = (typeof of === 'number' ? [[{}, of] as const] : of).map(([labels, value]) => {
    const pairs = Object.entries<string>(labels).map(label).join()
    return `${name}${pairs && `{${pairs}}`} ${value}\n`
  })
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`
}
