/** A count at this scale, never below `least`. */
export const scaled = (count, scale, least = 1) => Math.max(least, Math.round(count * scale));

export const grouped = (count) => count.toLocaleString('en-US');
