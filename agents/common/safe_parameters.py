"""The parameters that are known to be safe in a saved model, since none of them is a path or an address.

These lists allow, and ban nothing. So a parameter that a library adds later is refused until it is listed.
"""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Those whose text is one of a few fixed words, such as kernel="rbf".
WORD_PARAMETERS = _names("""
    activation affinity algorithm alpha_H alpha_bounds assign_labels bandwidth batch_size beta_loss
    bisecting_strategy booster boosting boosting_type bootstrap_type categorical_feature categorical_features
    categories chain_method class_weight cluster_method cluster_selection_method compute_full_tree
    constant_value_bounds contamination copy covariance covariance_type criterion custom_metric cv
    data_sample_strategy decision_function_shape density device device_type direction dissimilarity drop dtype
    dual early_stopping eigen_solver eigen_tol encode ensemble error_score eval_metric extrapolation
    feature_border_type feature_name_combiner feature_names_out feature_selector feature_types features
    fit_algorithm fun gamma gamma_bounds gcv_mode grow_policy handle_missing handle_unknown importance_type
    imputation_order increasing init init_params initial_strategy interaction_constraints interaction_cst
    iterated_power k kernel kind knots l1_ratios leaf_estimation_method learning_method learning_rate
    length_scale_bounds link linkage logging_level loss loss_function max_features max_resources max_samples
    method metric min_resources mode monotone_constraints monotone_constraints_method multi_class
    multi_strategy n_candidates n_components n_features_to_select n_init nan_mode neighbors_algorithm
    noise_level_bounds norm normalize_type normalized_stress objective od_type optimizer order out_of_bounds
    output_distribution param path_method penalty periodicity_bounds power_iteration_normalizer pre_dispatch
    precompute priors probability quantile_method random_state refit remainder resource response_method
    rotation sample_type sampling_frequency sampling_method score_function scoring selection shrinkage shuffle
    sigma_0_bounds smooth solver sparse splitter stack_method store_centers strategy svd_method svd_solver
    target_type task_type threshold transform_algorithm tree_method updater use_legacy_attributes
    used_ram_limit voting weight_concentration_prior_type weights whiten whiten_solver
""")

# scikit-learn's that hold any text, which only names a step, a column or an attribute.
NAME_PARAMETERS = _names("estimators importance_getter steps transformer_list transformers")

# Those that take another part, and only call its methods. Elsewhere a part might be turned into text.
PART_PARAMETERS = _names("""
    base_estimator covariance_estimator criterion cv estimator estimators final_estimator init k1 k2 kernel
    kernels loss metric n_clusters regressor remainder steps transformer transformer_list transformers
""")

# Those that take a dict whose keys only name something. Any other key is one that a search would set.
KEYED_PARAMETERS = _names("inv_kw_args kernel_params kw_args metric_params scoring transformer_weights")

# Those of the boosters that only shape a fit. LightGBM would read even a number as the name of a file.
BOOSTER_PARAMETERS = _names("""
    allow_const_label allow_writing_files alpha bagging_fraction bagging_freq bagging_seed bagging_temperature
    base_score boost_from_average booster boosting boosting_type bootstrap_type border_count cat_features
    cat_l2 cat_smooth categorical_feature class_weight colsample_bylevel colsample_bynode colsample_bytree
    custom_metric data_random_seed data_sample_strategy depth deterministic device device_type
    diffusion_temperature drop_rate drop_seed early_stopping_round early_stopping_rounds enable_categorical
    eta eval_metric extra_seed extra_trees fair_c feature_border_type feature_fraction feature_fraction_bynode
    feature_fraction_seed feature_pre_filter feature_selector feature_types feature_weights first_metric_only
    force_col_wise force_row_wise gamma grow_policy has_time huber_slope importance_type
    interaction_constraints is_unbalance iterations l2_leaf_reg lambda_l1 lambda_l2 langevin
    leaf_estimation_iterations leaf_estimation_method learning_rate linear_lambda linear_tree logging_level
    loss_function max_bin max_cat_threshold max_cat_to_onehot max_ctr_complexity max_delta_step max_depth
    max_drop max_leaves metric metric_period min_child_samples min_child_weight min_data min_data_in_bin
    min_data_in_leaf min_data_per_group min_gain_to_split min_split_gain min_split_loss
    min_sum_hessian_in_leaf missing model_shrink_rate model_size_reg monotone_constraints
    monotone_constraints_method monotone_penalty multi_strategy n_estimators n_iter_no_change n_jobs nan_mode
    normalize_type nthread nthreads num_boost_round num_iterations num_leaves num_parallel_tree num_round
    num_thread num_threads num_trees objective od_pval od_type od_wait one_drop one_hot_max_size other_rate
    path_smooth poisson_max_delta_step posterior_sampling quantile_alpha random_seed random_state
    random_strength rate_drop reg_alpha reg_lambda reg_sqrt rsm sample_type sampling_frequency sampling_method
    scale_pos_weight score_function seed silent skip_drop subsample subsample_for_bin subsample_freq task_type
    thread_count top_k top_rate tree_method tweedie_variance_power uniform_drop updater use_best_model
    use_missing use_quantized_grad used_ram_limit validate_parameters verbose verbosity xgboost_dart_mode
    zero_as_missing
""")
