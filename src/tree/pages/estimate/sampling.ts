/** An item that stands for `weight` like it. */
export interface Weighted<T> {
  item: T;
  weight: number;
}

/**
 * Picks one point in each `step` of mass, as items pass in key order. A sum over the items that
 * are hit, with each term multiplied by its weight, estimates the sum over all.
 */
export class Picker {
  private stratum = 0;
  /** The mass from the start of the next item to the next point. */
  private distance: number;

  constructor(private readonly step: number) {
    this.distance = jitter(0) * step;
  }

  /** The weight of the next item, or 0 if it is not picked. One that spans a step stands for itself. */
  weigh(mass: number): number {
    if (mass >= this.step) return 1;
    let hits = 0;
    for (; this.distance < mass; this.advance()) hits++;
    this.distance -= mass;
    return (hits * this.step) / mass;
  }

  /** The same for the next `count` items, which have one mass, without a step for each. */
  pickAmong(count: number, mass: number, take: (index: number, weight: number) => void): void {
    if (mass >= this.step) {
      for (let index = 0; index < count; index++) take(index, 1);
      return;
    }
    for (; this.distance < count * mass; this.advance()) {
      take(Math.min(Math.floor(this.distance / mass), count - 1), this.step / mass);
    }
    this.distance -= count * mass;
  }

  private advance(): void {
    this.distance += (1 - jitter(this.stratum) + jitter(++this.stratum)) * this.step;
  }
}

/** About `size` items of a sample, spread evenly by their mass, or all if there are no more. */
export function thin<T>(
  sample: Weighted<T>[],
  size: number,
  massOf: (item: T) => number,
): Weighted<T>[] {
  if (sample.length <= size) return sample;
  const total = sample.reduce((sum, { item, weight }) => sum + weight * massOf(item), 0);
  const picker = new Picker(total / size);
  return sample
    .map(({ item, weight }) => ({ item, weight: weight * picker.weigh(weight * massOf(item)) }))
    .filter(({ weight }) => weight > 0);
}

/** From 0 to below 1. It keeps a sample out of step with periodic data, and is the same every time. */
function jitter(index: number): number {
  let hash = Math.imul(index + 1, 0x9e3779b1);
  hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
  return ((hash ^ (hash >>> 13)) >>> 0) / 2 ** 32;
}

/** A sum over a sample that is in key order, and how far it may be from the true one. */
export class SampledSum {
  total = 0;
  variance = 0;
  private previous: number | undefined;

  add(value: number, weight: number): void {
    const term = value * weight;
    this.total += term;
    if (weight === 1) return;
    // Each term stands for its own stretch of keys, so only the change between neighbours is chance.
    this.variance += (term - (this.previous ?? term)) ** 2 / 2;
    this.previous = term;
  }
}
