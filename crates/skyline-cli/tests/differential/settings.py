"""Settings, of which only `skyline.nulls` may change an answer."""

from random import Random

_VARIED = {
    "skyline.nulls": ["last", "first"],
    "skyline.optimize": ["false"],
    "skyline.simd": ["false"],
    "skyline.plan_limits": ["true"],
    "skyline.join_strategy": ["join_first", "reduce", "sfsj"],
    "datafusion.execution.collect_statistics": ["false"],
    "datafusion.execution.parquet.pushdown_filters": ["true"],
    "datafusion.execution.parquet.reorder_filters": ["true"],
    "datafusion.execution.parquet.enable_page_index": ["false"],
    "datafusion.execution.parquet.schema_force_view_types": ["false"],
    "datafusion.execution.split_file_groups_by_statistics": ["true"],
    "datafusion.optimizer.prefer_hash_join": ["false"],
    "datafusion.optimizer.prefer_existing_sort": ["true"],
    "datafusion.optimizer.preserve_file_partitions": ["1"],
    "datafusion.optimizer.repartition_file_min_size": ["1"],
    "datafusion.optimizer.hash_join_single_partition_threshold": ["0"],
    "datafusion.optimizer.hash_join_single_partition_threshold_rows": ["0"],
    "datafusion.optimizer.enable_dynamic_filter_pushdown": ["false"],
}


def random_settings(rng: Random) -> dict[str, str]:
    # The default number of partitions is the machine's, which no seed would repeat.
    settings = {
        "datafusion.execution.target_partitions": rng.choice(["1", "2", "3", "4"]),
        "datafusion.execution.batch_size": rng.choice(["2", "7", "64", "8192", "8192"]),
    }
    for name, choices in _VARIED.items():
        if rng.random() < 0.2:
            settings[name] = rng.choice(choices)
    return settings
