export const MINUTE = 60_000
export const HOUR = 3_600_000
export const DAY = 86_400_000
export const YEAR = 31_536_000_000
