"""Every score of forecasts and nowcasts in the docs: python -m benchmarks.forecasts."""

from benchmarks.forecasts import nowcasts, replay, season, weeks

if __name__ == "__main__":
    for benchmark in (weeks, nowcasts, season, replay):
        print(f"\n## {(benchmark.__doc__ or '').splitlines()[0]}\n", flush=True)
        benchmark.main()
