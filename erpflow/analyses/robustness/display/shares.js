// This script draws the share of a sweep's variants in which each point is significant.

behaviours.shares = (view) => {
  const {channels, times, sides, share, covering} = view.data;

  view.tips.shares = (x, y) => {
    const [row, sample] = [cheapest(channels.length, (index) => Math.abs(y + index)), nearestSample(times, x)];
    const [own, n] = [share, covering].map((values) => values[row * times.length + sample]);
    const count = n ? `${Math.round((own * n) / 100)} of ${n} (${Math.round(own)}%)` : "tested in no variant";
    return [`${channels[row]}, ${formatTime(times[sample])}`, count];
  };

  view.paintRows("share", share, channels.length, sides);
};
